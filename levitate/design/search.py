"""The design loop, as a state that advances one evaluation at a time."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from levitate.arrays import RealArray
from levitate.design.connectivity import tidied
from levitate.design.goal import Figures
from levitate.design.lbfgs import Ascent
from levitate.design.problem import Problem
from levitate.design.schedule import Plan, Round
from levitate.design.warm_start import WarmStart
from levitate.errors import ComputationError
from levitate.solvers.threads import one_blas_thread

# The largest change of a density in one step.
_REACH = 0.3
HISTORY_COLUMNS = ("round", "start", "merit", "x", "y", "z", "rx", "ry", "rz", "lowest_efficiency")


@dataclass
class SearchState:
    """All that a search needs to go on.

    Attributes:
        merits: of each start still in the running, by its number.
        variables: of those that have left their starting point.
        round, turn, step: the round under way, which of its starts is climbing, and how far it has come.
        history: a row of `HISTORY_COLUMNS` for each accepted step; frequencies in Hz, negative if unstable.
        warm: the solvers' first guesses, for the nominal shape and any biased ones.
    """

    merits: dict[int, float]
    variables: dict[int, RealArray] = field(default_factory=dict)
    round: int = 0
    turn: int = 0
    step: int = 0
    ascent: Ascent | None = None
    history: list[RealArray] = field(default_factory=list)
    warm: list[WarmStart] = field(default_factory=list)


class Search:
    """Runs a plan. `sound(variables)` tells whether the export meets the constraints on its geometry."""

    def __init__(
        self,
        problem: Problem,
        plan: Plan,
        sound: Callable[[RealArray], bool],
        state: SearchState | None = None,
    ) -> None:
        self.problem, self.plan, self._sound = problem, plan, sound
        self.state = state or SearchState(dict.fromkeys(range(len(plan.families)), -np.inf))
        self.activity = "starting"
        for optics, warm in zip(problem.optics, self.state.warm, strict=False):
            optics.warm = warm
        self.state.warm = [optics.warm for optics in problem.optics]

    @property
    def finished(self) -> bool:
        return self.state.round >= len(self.plan.rounds)

    @property
    def winner(self) -> RealArray:
        """The variables of the best start."""
        return self._variables(max(self.state.merits, key=self.state.merits.__getitem__))

    def work_left(self) -> float:
        """The cost of the evaluations to come, repairs aside, in steps on the first grid."""
        state, rounds = self.state, self.plan.rounds
        left = [self.plan.families[number] for number in state.merits]
        work = 0.0
        for index, one in enumerate(rounds[state.round :], state.round):
            taking_part = [family for family in left if one.family in (None, family)]
            done = state.turn * one.steps + state.step if index == state.round else 0
            cost = (rounds[0].stage.voxel / one.stage.voxel) ** 2 * (1 if one.steps > 1 else 0.6)
            work += (len(taking_part) * one.steps - done) * cost * (not one.repair or done > 0)
            left = [family for family in left if family not in taking_part] + taking_part[: one.keep]
        return work

    def advance(self) -> Figures | None:
        """Make one evaluation, and return its figures if it was accepted."""
        state, current = self.state, self.plan.rounds[self.state.round]
        entrants = [n for n in sorted(state.merits) if current.family in (None, self.plan.families[n])]
        with one_blas_thread:
            if not entrants or (current.repair and state.step == 0 and self._sound(self.winner)):
                state.round = len(self.plan.rounds) if entrants else state.round + 1
                return None
            self.activity = current.name
            figures = self._climb(current, entrants[state.turn])
        state.step += 1
        if state.step >= current.steps:
            state.turn, state.step, state.ascent = state.turn + 1, 0, None
        if state.turn == len(entrants):
            for number in sorted(entrants, key=lambda n: -state.merits[n])[current.keep :]:
                del state.merits[number]
                state.variables.pop(number, None)
            state.round, state.turn = state.round + 1, 0
        return figures

    def _climb(self, current: Round, number: int) -> Figures | None:
        state, space = self.state, self.problem.space
        if state.ascent is None:
            variables = self._variables(number)
            state.ascent = Ascent.starting_at(tidied(space, variables) if current.tidy else variables)
            state.merits[number] = -np.inf
        ascent = state.ascent
        try:
            found = self.problem.evaluate(ascent.trial, current.stage, gradient=current.steps > 1)
        except ComputationError:
            # A shape that cannot be solved is no result. Step back from it, or give up this start.
            if np.isfinite(ascent.merit):
                ascent.trial = (ascent.trial + 3 * ascent.best) / 4
            elif len(state.merits) == 1:
                raise
            else:
                state.step = current.steps
            return None

        if current.steps == 1:
            state.merits[number] = found.merit
            return found.figures
        if current.step:
            ascent.follow(found.merit, found.gradient, space.lower, space.upper, current.step)
        elif not ascent.tell(found.merit, found.gradient, space.lower, space.upper, _REACH):
            return None
        state.merits[number], state.variables[number] = ascent.merit, ascent.best
        figures = found.figures
        state.history.append(
            np.array([state.round, number, found.merit, *figures.signed_frequency, figures.efficiency.min()])
        )
        return figures

    def _variables(self, number: int) -> RealArray:
        moved = self.state.variables.get(number)
        return self.plan.start(number) if moved is None else moved
