"""The plan of a search: which starts are tried, through which stages, and how many survive each."""

import math
from dataclasses import dataclass, replace

import numpy as np

from levitate.arrays import RealArray
from levitate.design.problem import Problem, Stage
from levitate.design.projection import SHARPEST
from levitate.design.starts import ellipsoid_start, grey_start, shape_start, solid_start
from levitate.geometry.shapes import Shape

# Above this permittivity a particle resonates, and the merit has many peaks.
_RESONANT = 4.0
_SCREENED_PER_START = 40


@dataclass(frozen=True)
class Round:
    """Each start that takes part climbs for `steps` evaluations, and the best `keep` of them go on.

    Attributes:
        family: "grey" or "solid" if only those starts take part.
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
        families: "grey" or "solid" for each start.
    """

    def __init__(self, problem: Problem, voxel: float | None = None) -> None:
        self._problem = problem
        goal, index = problem.goal, problem.material.index
        resonant = index**2 > _RESONANT
        starts = goal.starts or (12 if resonant else 2 if goal.extruded else 3)
        if goal.recipe == "paper" or isinstance(goal.start, Shape):
            starts = 1
        solid = {"auto": starts // 2 * resonant, "noise": 0, "ellipsoid": 0}.get(str(goal.start), starts)
        grey = starts - solid
        screened = solid * _SCREENED_PER_START if goal.start in ("auto", "screened") else solid

        # The filter blurs anything finer than a feature, and a field needs seven cells to its wavelength.
        coarse = voxel or min(problem.trap.wavelength / max(7 * index, 20), goal.min_feature)
        fine = voxel or (coarse / 2 if resonant else coarse / 1.3)
        if goal.recipe == "paper":
            self.families = ["grey"]
            rounds = _paper_rounds(voxel or min(coarse, goal.min_feature / 2))
        else:
            self.families = ["grey"] * grey + ["solid"] * screened
            loss = 0.035 * index**2 * resonant
            rounds = _opening(coarse, loss, grey, solid, screened) + _closing(coarse, fine, starts, resonant)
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
        side = math.cbrt(space.volume)
        if self.families[number] == "solid":
            return solid_start(space, rng, side * math.exp(rng.uniform(math.log(0.25), math.log(1.1))))
        # Grey starts spread evenly over thickness, which they can change only slowly.
        thickness = side * (0.4 + 0.45 * (number + rng.uniform()) / self.families.count("grey"))
        make = ellipsoid_start if goal.start == "ellipsoid" or goal.recipe == "paper" else grey_start
        return make(space, rng, thickness)


def _opening(voxel: float, loss: float, grey: int, solid: int, screened: int) -> list[Round]:
    """Grey starts sharpen while their artificial absorption fades; solid ones are screened, then climb."""
    stage = Stage(voxel=voxel, softness=0.1, tolerance=4e-3)
    rounds = []
    if grey:
        for sharpness, connectivity, fading, steps, keep in (
            (2, 0.3, 1.0, 15, grey),
            (4, 3.0, 1.0, 15, math.ceil(grey / 2)),
            (8, 10.0, 0.3, 20, grey),
        ):
            grey_stage = replace(
                stage,
                sharpness=sharpness,
                softness=0.2 / sharpness + 0.01,
                connectivity=connectivity,
                features=0.03 * (sharpness > 4),
                loss=loss * fading,
            )
            rounds.append(Round(f"growing, β = {sharpness}", grey_stage, steps, keep, "grey"))
    if screened > solid:
        rounds.append(Round("screening shapes", replace(stage, loss=0.3 * loss), 1, solid, "solid"))
    if solid:
        climbing = replace(stage, connectivity=10, features=0.01)
        rounds.append(Round("reshaping", climbing, 25, math.ceil(solid / 2), "solid"))
    return rounds


def _closing(coarse: float, fine: float, starts: int, resonant: bool) -> list[Round]:
    """Sharp shapes compete, and the winner is finished on a finer grid so as not to live on grid error."""
    sharp = Stage(
        voxel=coarse, sharpness=SHARPEST, softness=0.03, connectivity=20, features=0.1, tolerance=3e-3
    )
    strict = replace(sharp, softness=0.015, features=1, tolerance=2e-3)
    last = replace(strict, voxel=fine, softness=0.01, features=3, tolerance=1e-3)
    return [
        Round("sharpening", sharp, 40 if resonant else 20, math.ceil(starts / 4)),
        Round("competing", strict, 60 if resonant else 25, 1, tidy=True),
        Round("finishing", last, 40 if resonant else 20, 1, tidy=True),
        *(
            Round("repairing", replace(last, features=weight), 20, 1, tidy=True, repair=True)
            for weight in (30, 300)
        ),
    ]


def _paper_rounds(voxel: float) -> list[Round]:
    """Table S2 of the paper, which gives no step or schedule: β grows by half every 15 steps, to 58."""
    stages = (Stage(voxel=voxel, sharpness=1.5**power, tolerance=1e-3) for power in range(11))
    return [Round(f"ascending, β = {stage.sharpness:.0f}", stage, 15, 1, step=0.05) for stage in stages]
