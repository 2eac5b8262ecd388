from .curves import otoc as otoc
from .curves import trace as trace
from .style import save_figure as save_figure
from .any_result import overview as overview
