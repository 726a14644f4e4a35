"""`levitate analyze`."""

from levitate.app.commands.common import JsonFlag, Overrides, SpecArgument, fail, show, show_json


def analyze(spec: SpecArgument, as_json: JsonFlag = False, overrides: Overrides = None) -> None:
    """Compute the six modes of a given particle, with error bars.

    Example: levitate analyze sphere --set particle.diameter="0.8 um"
    """
    from levitate.app.progress import ProgressDisplay
    from levitate.app.spec import Spec
    from levitate.app.tables import result_table
    from levitate.mechanics import analysis

    request = Spec.read(spec, overrides or ())
    shape = request.shape()
    with ProgressDisplay() as display:
        result = analysis.analyze(
            shape,
            **request.settings.arguments(),
            on_grid=lambda voxel: display.show(f"solving at {voxel * 1e9:.3g} nm"),
        )
    if as_json:
        show_json(result.to_dict())
    else:
        show(result_table(result))
    if result.converged is False:
        raise fail(f"Error: {result.warnings[0]}.")
