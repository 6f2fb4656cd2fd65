"""One self-contained HTML page about a session."""

import base64
import io
from pathlib import Path
from typing import Any

import tomlkit
from jinja2 import Environment, PackageLoader, StrictUndefined
from matplotlib.figure import Figure

from hilbench.errors import InputError
from hilbench.files.output import new_file
from hilbench.judging.metrics import FIDELITY, metric_units
from hilbench.logs.reader import Source, as_session, check_output
from hilbench.reports import plots
from hilbench.sessions.describe import facts, no_hardware, profile_name, session_key, warnings_of


def write_report(source: Source, path: Path | str, overwrite: bool = False) -> Path:
    """Write a session as one self-contained HTML file."""
    path, session = Path(path), as_session(source)
    if path.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{path}: a report's name must end in .html. For a PDF, print it from a browser.")
    check_output(path, overwrite, session)
    info = session.info
    environment = Environment(
        loader=PackageLoader("hilbench.reports", "templates"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["figure"] = _figure_text
    page = environment.get_template("report.html").render(
        title=session_key(info, "name") or (session.path.name if session.path else "Test session"),
        session=session,
        result=session.result,
        info=info,
        no_hardware=no_hardware(info),
        facts=facts(session),
        warnings=warnings_of(session),
        units=metric_units(info.load),
        fidelity=session.metrics.get(FIDELITY),
        load_drive=profile_name(info.load_profile),
        motion_plot=_embedded(plots.motion_figure(session)),
        fidelity_plot=_embedded(plots.fidelity_figure(session)),
        timing_plot=_embedded(plots.timing_figure(session)),
        bench_file=tomlkit.dumps(_without_none(info.bench)),
    )
    with new_file(path, overwrite) as scratch:
        scratch.write_text(page, encoding="utf-8", errors="replace")
    return path


def _embedded(figure: Figure | None) -> str | None:
    if figure is None:
        return None
    picture = io.BytesIO()
    figure.savefig(picture, format="svg", metadata={"Date": None})
    return "data:image/svg+xml;base64," + base64.b64encode(picture.getvalue()).decode()


def _figure_text(value: object) -> str:
    if isinstance(value, float):
        return f"{float(f'{value:.5g}'):.10g}"
    return "–" if value in (None, "") else str(value)


def _without_none(value: Any) -> Any:
    """TOML has no null: a key that is not set is left out."""
    if isinstance(value, dict):
        return {key: _without_none(item) for key, item in value.items() if item is not None}
    if isinstance(value, list | tuple):
        return [_without_none(item) for item in value if item is not None]
    return value
