"""Closed loops of lines, with all that can go wrong in them, and the answers that Python gives."""

import io
import json
import math
import random
import re
from datetime import datetime, timedelta, timezone

import numpy as np

from c_builds import answer_row, are_near
from gridmimic.plant.signals import Action
from gridmimic.plant.step import Plant
from gridmimic.workflow.commands import control

START = datetime.fromisoformat("2025-12-20T00:00+01:00")
JUNK = (None, True, "1", "é\n", [], [[1]], [1, None], {}, {"load_kw": []}, -1, 0, 1e9, -1e12, 1e300)
JUNK += (" -.5e1 ", "0x1", "nan", "1 1", "1e", "1e999")
JUNK += (10**400, math.nan, math.inf, -math.inf, 40 * [1], 400 * [-0.5], [0.3], [1e10], [1, 2, 9])
PIECES = (
    *(bytes([byte]) for byte in b'{}[]",:\\ \t\r\v\0-+.e019\x7f\x80\xc3\xff'),
    b"NaN",
    b"null",
)
PIECES += (
    b"\\u0061",
    b"\\ud800",
    b"\\n",
    "é€😀".encode(),
    b"\xed\xa0\x80",
    b"\xef\xbb\xbf",
    b"1e999",
)
FORMS = ("%Y-%m-%d %H:%M%z", "%Y%m%dT%H%M%S%z", "%Y-%m-%dT%H:%M:%S.5%z", "%Y-%m-%dT%H:%M:%S %z")
FORMS += ("%Y-%m-%dT%HZ", "%Y-%m-%dT%H:%M", "%Y-%m-%d", "%Y-02-29T%H:%M%z", "1970-%m-%dT%H:%M%z")


def python_answers(controller, text):
    lines = control._lines(io.BytesIO(text))
    return list(filter(None, (control._answer(controller, line) for line in lines)))


def closed_loop_lines(controller, size_kw, n_history, n_steps, seed=0, spoilt=0.0):
    """The lines, and their answers. A share of the steps is `spoilt`, often several in a row."""
    microgrid, draw = controller.policy.microgrid, random.Random(seed)
    plant, step = Plant(microgrid), timedelta(hours=microgrid.step_hours)
    soc_kwh, before_kw = 0.5 * microgrid.battery.max_kwh, np.zeros(microgrid.n_generators)
    time, last = START, {"load_kw": size_kw, "renewable_kw": 0}
    is_spoilt, lines, answers = False, [], []
    for number in range(n_history + n_steps):
        is_spoilt = draw.random() < (0.5 if is_spoilt else spoilt)
        if is_spoilt and draw.random() < 0.15:
            time = _jumped(time, step, draw)
        reading = _reading(time, step, size_kw, controller.policy.layout, draw)
        present = dict(reading["present"])
        reading |= {"last": last, "soc_kwh": soc_kwh, "generator_kw": before_kw.tolist()}
        if number < n_history:
            del reading["soc_kwh"]
        line = _spoil(reading, step, draw) if is_spoilt else json.dumps(reading).encode()
        lines.append(line + b"\n")
        last, time = dict(present), time + step
        for answer in python_answers(controller, lines[-1]):
            answers.append(answer)
            *generator_kw, grid_kw, curtailment, limit_kw = answer_row(answer)
            action = Action(
                np.array(generator_kw, float), grid_kw, curtailment, limit_kw, *_band(answer)
            )
            outcome = plant.step(soc_kwh, before_kw, action, *present.values(), 0.0, 0.0)
            soc_kwh = float(np.clip(outcome.soc_kwh, 0, microgrid.battery.max_kwh))
            before_kw, last["grid_kw"] = action.generator_kw, outcome.grid_kw
    return lines, answers


def _reading(time, step, size_kw, layout, draw):
    def powers_kw(at):
        sun = max(math.cos((at.hour - 12) / 3.5), 0)
        return size_kw * (draw.uniform(0.4, 1) + (at.hour > 16)), size_kw * sun * draw.uniform(0, 3)

    load_kw, renewable_kw = zip(
        *(powers_kw(time + i * step) for i in range(layout.horizon)), strict=True
    )
    n_prices = draw.randint(1, layout.n_prices + 2)
    prices = [round(layout.price_scale * draw.uniform(-0.2, 2), 4) for _ in range(n_prices)]
    return {
        "time": time.isoformat(),
        "present": {"load_kw": load_kw[0], "renewable_kw": renewable_kw[0]},
        "load_kw": [round(kw, 3) for kw in load_kw],
        "renewable_kw": [round(kw - 0.01, 3) for kw in renewable_kw],
        "buy_price": prices,
        "sell_price": [price / 2 for price in prices],
    }


def _jumped(time, step, draw):
    """For good: steps are skipped, the clock is set back, or its offset changes."""
    if draw.random() < 0.3:
        return time.astimezone(timezone(timedelta(minutes=draw.choice([-300, 60, 90, 120, 120]))))
    return time + step * draw.choice([1, 1, 2, 5, 30, 200, 3000, -1, -1, -2, -7, -40, -3000])


def _spoil(reading, step, draw):
    time, key = datetime.fromisoformat(reading["time"]), draw.choice(list(reading))
    match draw.randrange(11):
        case 0:
            del reading[key]
        case 1:
            reading[key] = draw.choice(JUNK)
        case 2:
            name = draw.choice(["load_kw", "renewable_kw", "grid_kw"])
            value = draw.choice([None, None, -0.5, -3, draw.choice(JUNK)])
            reading[draw.choice(["last", "last", "present"])][name] = value
        case 3:
            stray = draw.choice([-5000, -3, -1, -1, -0.05, 0.3, 1, 2, 9, 5000])
            reading["time"] = (time + stray * step).isoformat()
        case 4:
            reading["time"] = time.strftime(draw.choice(FORMS))
        case 5:
            reading["price_per_kwh"] = reading.pop("buy_price")
            reading["sell_price_per_kwh"] = draw.choice([None, [1], reading.pop("sell_price")])
        case 6:
            reading["sell_price"] = None
            reading["buy_price"] = draw.choice([None, reading["buy_price"]])
        case 7:
            reading[draw.choice(["soc_kwh", "reserve_kwh"])] = draw.choice([*JUNK, 4, 7])
        case 8:
            reading["generator_kw"] = draw.choice([None, [1e7] * len(reading["generator_kw"])])
        case _:
            return garbled(json.dumps(reading | {"note": [{"a": "b"}, False]}).encode(), draw)
    return json.dumps(reading, ensure_ascii=False).encode()


def garbled(line, draw):
    """All but the time: some versions of Python read one that has a stray character in it."""
    time = re.search(rb'(?<="time": )"[^"]*"', line)[0]
    return mutated(line.replace(time, b"\1"), draw).replace(b"\1", time)


def mutated(line, draw):
    for _ in range(draw.choice([1, 1, 1, 2, 9])):
        # Half go for the ends, where the strings are.
        start = draw.choice([draw.randint(0, len(line)), draw.randint(-40, 40) % (len(line) + 1)])
        other = draw.randint(0, len(line))
        piece = draw.choice([b"", line[other : other + draw.randint(1, 60)], *PIECES])
        line = line[:start] + piece + line[start + draw.choice([0, 0, 1, 1, 7, len(line)]) :]
    return line


def assert_same_answers(printed, expected, size_kw):
    """Messages too, but for how they quote a bad value. Rounding may tip a rare switch."""
    found = [json.loads(line, parse_constant=int) for line in printed.decode("ascii").splitlines()]
    for pair in zip(found, expected, strict=True):
        assert _words(pair[0]) == _words(pair[1]), pair
    rows = [[_band(each) + answer_row(each) for each in side] for side in (found, expected)]
    apart = np.flatnonzero(~are_near(*rows, 1e-4 * size_kw))
    assert len(apart) <= len(found) // 1000, [(i, found[i], expected[i]) for i in apart[:3]]
    return len(apart)


def _band(answer):
    return [answer[key] for key in ("battery_kw", "grid_min_kw", "grid_max_kw") if key in answer]


def _words(answer):
    error = re.sub(r", not .*|(?<=a line) \(.*", "", answer.get("error", ""), flags=re.S)
    return list(answer), error, answer.get("warning")
