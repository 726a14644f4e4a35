"""The plan of a search: which starts are tried, through which stages, and how many survive each."""

import math
from dataclasses import dataclass, replace

import numpy as np

from levitate.arrays import RealArray
from levitate.design.goal import Goal
from levitate.design.problem import Problem, Stage
from levitate.design.starts import (
    ellipsoid_start,
    grey_start,
    perforated_start,
    rod_start,
    shape_start,
    solid_start,
)
from levitate.geometry.shapes import Shape

_SCREENED_PER_START = 30


@dataclass(frozen=True)
class Round:
    """Each start that takes part climbs for `steps` evaluations, and the best `keep` of them go on.

    Attributes:
        family: if set, only the starts of this family take part.
        tidy: first drop the islands and fill the cavities that are left.
        repair: run only while the export misses a constraint on its geometry.
        step: if set, plain gradient ascent with this largest move replaces L-BFGS.
    """

    name: str
    stage: Stage
    steps: int
    keep: int
    family: str | None = None
    tidy: bool = False
    repair: bool = False
    step: float | None = None


class Plan:
    """The starts and rounds for a problem. `voxel` (m), if given, is the solver's grid throughout.

    Attributes:
        families: "grey", "solid" or "perforated" for each start.
    """

    def __init__(self, problem: Problem, voxel: float | None = None) -> None:
        self._problem = problem
        goal, index, resonant = problem.goal, problem.material.index, problem.resonant
        counts = _start_counts(goal, resonant)
        screening = _SCREENED_PER_START if goal.start in ("auto", "screened") else 1
        self.families = [
            name for name, n in counts.items() for _ in range(n * (1 if name == "grey" else screening))
        ]

        # The filter blurs anything finer than a feature, and a field needs seven cells to its wavelength.
        coarse = voxel or min(problem.trap.wavelength / max(7 * index, 16), goal.min_feature)
        if goal.recipe == "paper":
            rounds = _paper_rounds(voxel or min(coarse, goal.min_feature / 2))
        else:
            loss = 0.035 * index**2 * resonant
            rounds = _opening(coarse, loss, counts, screening > 1)
            rounds += _closing(coarse, voxel or coarse / 1.75, loss, sum(counts.values()))
        self.rounds = [
            replace(one, steps=max(2, round(one.steps * goal.effort))) if one.steps > 1 else one
            for one in rounds
        ]

    def start(self, number: int) -> RealArray:
        """The variables of one start, which depend only on the seed and `number`."""
        goal, space = self._problem.goal, self._problem.space
        if isinstance(goal.start, Shape):
            return shape_start(space, goal.start)
        rng = np.random.default_rng([goal.seed, number])
        if goal.start == "rod":
            return rod_start(space, rng)
        side = math.cbrt(space.volume)
        if self.families[number] == "solid":
            return solid_start(space, rng, side * math.exp(rng.uniform(math.log(0.25), math.log(1.1))))
        if self.families[number] == "perforated":
            return perforated_start(space, rng, side * rng.uniform(0.4, 0.8))
        # Grey starts spread evenly over thickness, which they can change only slowly.
        thickness = side * (0.4 + 0.45 * (number + rng.uniform()) / self.families.count("grey"))
        make = ellipsoid_start if goal.start == "ellipsoid" or goal.recipe == "paper" else grey_start
        return make(space, rng, thickness)


def _start_counts(goal: Goal, resonant: bool) -> dict[str, int]:
    """How many starts of each family climb."""
    if goal.recipe == "paper":
        return {"grey": 1}
    if isinstance(goal.start, Shape):
        return {"solid": 1}
    if goal.start == "rod":
        return {"solid": goal.starts or 1}
    starts = goal.starts or (16 if resonant else 2 if goal.extruded else 4)
    grey = 0 if goal.start == "screened" else starts // 4 if goal.start == "auto" and resonant else starts
    perforated = 2 * (starts - grey) // 3
    counts = {"grey": grey, "solid": starts - grey - perforated, "perforated": perforated}
    return {family: count for family, count in counts.items() if count}


def _opening(voxel: float, loss: float, counts: dict[str, int], screen: bool) -> list[Round]:
    """Each family on its own, since a grey merit and a solid one cannot be compared."""
    first = Stage(voxel=voxel, softness=0.1, loss=loss, tolerance=3e-3, efficiency_floor=False)
    rounds = []
    for family, count in counts.items():
        half = math.ceil(count / 2)
        if family == "grey":
            second = replace(first, sharpness=4, softness=0.06, connectivity=2, efficiency_floor=True)
            third = replace(second, sharpness=10, softness=0.04, connectivity=8, features=0.03, loss=loss / 2)
            rounds += [
                Round("growing, β = 2", replace(first, sharpness=2, connectivity=0.2), 20, count, family),
                Round("growing, β = 4", second, 18, half, family),
                Round("growing, β = 10", third, 22, half, family),
            ]
            continue
        solid = replace(first, connectivity=3, features=0.01, loss=0.6 * loss)
        if screen:
            rounds.append(Round(f"screening {family} shapes", solid, 1, count, family))
        climbing = replace(solid, sharpness=12, softness=0.06)
        rounds.append(Round(f"reshaping {family} shapes", climbing, 25, half, family))
    return rounds


def _closing(coarse: float, fine: float, loss: float, starts: int) -> list[Round]:
    """Sharp shapes compete, and the winner is finished on a finer grid so as not to live on grid error."""
    sharp = Stage(voxel=coarse, softness=0.03, connectivity=20, features=0.2, tolerance=2e-3)
    strict = replace(sharp, softness=0.015, features=1, tolerance=1e-3)
    last = replace(strict, voxel=fine, softness=0.01, features=3)
    fading = replace(sharp, sharpness=40, softness=0.04, features=0.1, loss=loss / 5)
    return [
        Round("sharpening", fading, 30 if loss else 20, math.ceil(starts / 4)),
        *([Round("competing", sharp, 50, math.ceil(starts / 8), tidy=True)] if loss else []),
        Round("competing", strict, 60, 1, tidy=True),
        Round("finishing", last, 40 if loss else 25, 1, tidy=True),
        *(
            Round("repairing", replace(last, features=weight), 25, 1, tidy=True, repair=True)
            for weight in (30, 300)
        ),
    ]


def _paper_rounds(voxel: float) -> list[Round]:
    """Table S2 of the paper, which gives no step or schedule: β grows by half every 15 steps, to 58."""
    stages = (
        Stage(voxel=voxel, sharpness=1.5**power, tolerance=1e-3, efficiency_floor=False)
        for power in range(11)
    )
    return [Round(f"ascending, β = {stage.sharpness:.0f}", stage, 15, 1, step=0.05) for stage in stages]
