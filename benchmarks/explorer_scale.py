"""How long the explorer takes to answer a click."""

import statistics
import time

from benchmarks.harness import Measurement


def click_on_the_rotor() -> list[Measurement]:
    """From the mouse's event to the end of the drawing that holds the orbit, on Agg, as Tk and Qt draw."""
    from matplotlib import pyplot
    from matplotlib.backend_bases import MouseButton, MouseEvent

    import separatrix as sx

    pyplot.switch_backend("agg")
    with sx.threads(1):
        explorer = sx.explore(sx.KickedRotor(K=0.97), show=False)
        explorer.wait()
        canvas, drawings, seconds = explorer.figure.canvas, [], []
        canvas.mpl_connect("draw_event", lambda _: drawings.append((time.perf_counter(), explorer.results)))
        for number in range(1, 22):
            pixel = explorer.figure.axes[0].transData.transform((0.14 * number, 0.1 * number - 1))
            event = MouseEvent("button_press_event", canvas, *pixel, MouseButton.LEFT)
            drawings.clear()
            began = time.perf_counter()
            canvas.callbacks.process(event.name, event)
            explorer.wait()
            seconds.append(next(end for end, shown in drawings if f"orbit_{number}" in shown) - began)
        explorer.close()
    compiled = seconds[1:]
    result = f"{statistics.median(compiled):.2f} s (median of {len(compiled)}; at most {max(compiled):.2f} s)"
    return [Measurement("explorer: from a click to the rotor's orbit of 2000 points, drawn", result)]


BENCHMARKS = [click_on_the_rotor]
