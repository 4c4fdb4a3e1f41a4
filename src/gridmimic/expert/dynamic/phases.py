"""All that the past leaves of generators whose ramps cannot bind, as one number.

A generator's *phase* says whether it is on, and how many more steps it must stay so. The phases
below `n_off` are off and the others on; each kind counts down to its first, which may switch. A
*state* has each generator's phase as a digit.
"""

from typing import Any, TypeAlias

import numpy as np

from gridmimic.common.jit.compiled import NO_REFCOUNT, compiled
from gridmimic.expert.problem import Problem, first_wait, timer_steps

Digits: TypeAlias = Any  # records of _DIGIT, one for each generator

# From its `first` phase, a generator may switch at step `first_switch`.
_FIELDS = ("place", "n_off", "n_phases", "first", "first_switch")
_DIGIT = np.dtype([(name, "i8") for name in _FIELDS], align=True)


@compiled
def new_digits(problem: Problem, most_states: int) -> tuple[Digits, int]:
    """Also the number of states, or 0 if there are too many."""
    digits, n_states = np.empty(len(problem.generators), _DIGIT), 1
    for i in range(len(digits)):
        digit, (n_on, n_off) = digits[i], timer_steps(problem, i)
        digit.place, digit.n_off, digit.n_phases = n_states, n_off, n_off + n_on
        digit.first = n_off if problem.before_kw[i] > 0.0 else 0
        digit.first_switch = first_wait(problem, i)
        n_states *= digit.n_phases
        if n_states > most_states:
            return digits, 0
    return digits, n_states


@compiled
def phase_of(digit: Any, state: int) -> int:
    return state // digit.place % digit.n_phases


@compiled
def next_phase(digit: Any, phase: int, t: int, on: bool) -> int:
    """After a step t on, or off. It is negative if a timer forbids that."""
    is_free = phase == 0 or phase == digit.n_off
    if on == (phase >= digit.n_off):
        return phase if is_free else phase - 1
    if not is_free or t < digit.first_switch:
        return -1
    return digit.n_phases - 1 if on else digit.n_off - 1


@compiled(**NO_REFCOUNT)
def describe(digits: Digits, state: int) -> tuple[int, int]:
    """The set of generators that are on, and the first step that can begin in this state."""
    running, earliest = 0, 0
    for i in range(len(digits)):
        digit = digits[i]
        phase, n_on = phase_of(digit, state), digit.n_phases - digit.n_off
        is_on = phase >= digit.n_off
        running |= int(is_on) << i
        if phase != digit.first:
            n_steps = digit.n_phases - phase if is_on else digit.n_off - phase
            if is_on == (digit.first > 0):  # it has switched twice
                n_steps += digit.n_off if is_on else n_on
            earliest = max(earliest, digit.first_switch + n_steps)
    return running, earliest
