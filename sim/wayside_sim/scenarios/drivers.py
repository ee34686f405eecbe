"""Driver populations, drawn around SUMO's car-following models."""

import numpy as np

from wayside_sim.scenarios.scenario import Drivers

SEEN_MODELS = ("Krauss", "IDM", "EIDM", "ACC", "W99")
# Never used to train or tune, so that its results show what happens with unfamiliar drivers.
HELD_OUT_MODEL = "Wiedemann"
MODELS = (*SEEN_MODELS, HELD_OUT_MODEL)
STYLES = 4


def draw_drivers(rng: np.random.Generator, model: str) -> Drivers:
    uniform = rng.uniform
    # The other models are unstable at SUMO's default of one step a second.
    steps_per_s = 1 if model in ("Krauss", "IDM") and rng.random() < 0.8 else 2
    headway_s = uniform(1.1, 1.5) if model == "ACC" else uniform(0.9, 1.5)
    accel_mps2, decel_mps2 = uniform(1.2, 2.8), uniform(2.5, 4.8)
    speed_factor, speed_spread = uniform(0.88, 1.12), uniform(0.04, 0.14)
    common: dict[str, str | float] = {
        "carFollowModel": model,
        "lcAssertive": rng.choice([1.0, uniform(1.0, 3.0)]),
        "lcSpeedGain": uniform(0.5, 2.0),
        "lcKeepRight": rng.choice([0.0, uniform(0.2, 1.5), 1.0]),
        "lcOvertakeRight": rng.choice([0.0, uniform(0.2, 1.0)]),
        "lcCooperative": uniform(0.5, 1.0),
        "lcSpeedGainLookahead": rng.choice([0.0, uniform(0.0, 5.0)]),
    }
    if model == "Krauss":
        common["sigma"] = uniform(0.2, 0.8)
    if model == "W99":
        common |= {"cc2": uniform(4.0, 10.0), "cc7": uniform(0.15, 0.4)}

    def style(headway_scale: float) -> dict[str, str | float]:
        gap_s = max(0.8, 1 / steps_per_s, headway_s * headway_scale)
        return common | {
            "cc1" if model == "W99" else "tau": gap_s,
            "accel": accel_mps2 * uniform(0.8, 1.2),
            "decel": decel_mps2 * uniform(0.9, 1.1),
            "minGap": uniform(1.5, 3.0),
            "length": uniform(4.0, 5.2),
            "speedFactor": f"normc({speed_factor:.3f},{speed_spread:.3f},0.65,1.5)",
        }

    trucks: dict[str, str | float] = {
        **style(1.25),
        "vClass": "truck",
        "length": uniform(10.0, 18.0),
        "accel": uniform(0.7, 1.3),
        "maxSpeed": uniform(22.5, 29.0),
    }
    return Drivers(
        model=model,
        cars=tuple(style(uniform(0.8, 1.2)) for _ in range(STYLES)),
        trucks=trucks,
        truck_share=uniform(0.0, 0.22),
        # 0 is SUMO's default, an instant jump, which simulated V2V tests often keep.
        lane_change_s=float(rng.choice([0.0, 0.0, 2.0, 3.0])),
        steps_per_s=steps_per_s,
        # Other people's simulations have drivers who never slow without a cause.
        restlessness=float(rng.choice([0.0, uniform(0.2, 1.0), uniform(0.5, 2.0)])),
    )
