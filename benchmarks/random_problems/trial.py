"""Puts one problem to the library."""

import time
import traceback
import warnings

import numpy as np

import separatrix as sx
from benchmarks.random_problems.problems import Problem
from benchmarks.random_problems.verdicts import Verdict, judge


def attempt(problem: Problem) -> tuple[Verdict, str, float]:
    """The verdict on the result, its reason, and the seconds of CPU that the library took."""
    start = time.process_time()
    with warnings.catch_warnings(record=True) as heard, sx.threads(1):
        warnings.simplefilter("always")
        try:
            # The text is the generator's own. Running it makes sure that the printed call is the one tested.
            result = eval(problem.text, {"sx": sx, "np": np})
        except sx.InputError as error:
            return Verdict.REFUSED, str(error), time.process_time() - start
        except Exception as error:
            place = traceback.extract_tb(error.__traceback__)[-1]
            return Verdict.EXCEPTION, f"{error!r} in {place.name}", time.process_time() - start
    seconds = time.process_time() - start
    unconverged = [str(each.message) for each in heard if issubclass(each.category, sx.ConvergenceWarning)]
    return *judge(result, problem.answer, unconverged), seconds
