"""The checks behind `wayside doctor`. Each gives findings in a user's words, with the remedy."""
