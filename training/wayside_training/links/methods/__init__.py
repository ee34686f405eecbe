"""One module for each method. Each has:

- `Options`, a frozen dataclass whose fields all have defaults;
- `add_arguments(group)`, with a flag of the same name for each field, and no defaults of its own;
- `fit(panel, events, options, workers) -> Fitted`, where `events` may be empty.
"""
