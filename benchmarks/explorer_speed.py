"""How long the explorer takes to answer a click."""

import statistics
import time

from benchmarks.harness import Measurement


def click_on_the_rotor() -> list[Measurement]:
    """From the mouse's event until the orbit's pixels go to the screen. Agg paints them, as for Tk and Qt."""
    from matplotlib import pyplot
    from matplotlib.backend_bases import MouseButton, MouseEvent

    import separatrix as sx

    pyplot.switch_backend("agg")
    with sx.threads(1):
        explorer = sx.explore(sx.KickedRotor(K=0.97), show=False)
        explorer.wait()
        canvas, moments, seconds = explorer.figure.canvas, {}, []
        canvas.blit = lambda _: moments.update(orbit=time.perf_counter())
        canvas.mpl_connect("draw_event", lambda _: moments.update(figure=time.perf_counter()))
        for number in range(1, 22):
            pixel = explorer.figure.axes[0].transData.transform((0.14 * number, 0.1 * number - 1))
            event = MouseEvent("button_press_event", canvas, *pixel, MouseButton.LEFT)
            moments.clear()
            began = time.perf_counter()
            canvas.callbacks.process(event.name, event)
            explorer.wait()
            seconds.append((moments["orbit"] - began, moments["figure"] - began))
        explorer.close()
    orbit, figure = zip(*seconds[1:], strict=True)  # the first compiles
    result = (
        f"{statistics.median(orbit):.3f} s (median of {len(orbit)}, at most {max(orbit):.3f} s); "
        f"{statistics.median(figure):.2f} s with its exponent and the whole figure"
    )
    return [Measurement("explorer: from a click to the rotor's orbit of 2000 points", result)]


BENCHMARKS = [click_on_the_rotor]
