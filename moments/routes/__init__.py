"""The ways from a game to its outcome. Each runs one formulation through a solver and the evidence."""

from moments.formulation.game import Game
from moments.solvers import Settings

from .conflicts import check_decisions
from .interface import Formulation, Route
from .line import LineRoute

__all__ = ["Formulation", "Route", "route"]


def route(game: Game, settings: Settings) -> Route:
    """The route that suits `game`."""
    check_decisions(game)
    if all(len(case.randoms) <= 1 and not case.matrices for case in game.worst_cases):
        return LineRoute(game, settings)
    from moments.formulation.space.hinges import recognise
    from moments.hinges.problem import MAX_HINGES

    if (settings.solver, settings.form, settings.degree) == ("auto", "auto", None) and (
        found := recognise(game, MAX_HINGES)
    ):
        from .hinges import HingeRoute

        return HingeRoute(game, found)
    from .space import SpaceRoute

    return SpaceRoute(game, settings)
