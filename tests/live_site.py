"""What a site would send to the live controller during a closed-loop run."""

from datetime import timedelta

from gridmimic.control.loop import simulate
from gridmimic.control.storage import load_policy
from made_up_sites import period_of


def closed_loop(folder, outlook):
    """The lines of 35 days' history, then the test period's readings, observations and actions."""
    policy, profile, test = load_policy(folder), outlook.profile, period_of(outlook)
    seen = []
    run = simulate(
        policy, policy.microgrid, test, outlook.settings, lambda *pair: seen.append(pair)
    )
    rows = profile.rows_of(outlook.split.test).tolist()

    def measured(row):
        return {"load_kw": profile.load_kw[row], "renewable_kw": profile.renewable_kw[row]}

    def line(row):
        time = profile.time_at(row)
        follows = time - profile.time_at(row - 1) == timedelta(hours=1)
        return {"time": time.isoformat()} | ({"last": measured(row - 1)} if follows else {})

    readings = []
    for step, (row, (observation, _)) in enumerate(zip(rows, seen, strict=True)):
        reading = line(row) | {"soc_kwh": observation.soc_kwh, "present": measured(row)}
        reading["generator_kw"] = observation.generator_kw.tolist()
        if step and "last" in reading:
            reading["last"]["grid_kw"] = run.grid_kw[step - 1]
        if outlook.tariff.settings.kind == "spot":
            hour = observation.time.hour
            n_published = (48 if hour >= 13 else 24) - hour
            reading["buy_price"] = observation.buy_price[:n_published].tolist()
            reading["sell_price"] = observation.sell_price[:n_published].tolist()
        if outlook.settings.kind == "supplied":
            reading["load_kw"] = [0.0, *observation.load_kw[1:]]
            reading["renewable_kw"] = [0.0, *observation.renewable_kw[1:]]
        readings.append(reading)
    history = [line(row) for row in range(rows[0] - 35 * 24, rows[0])]
    return history, readings, *zip(*seen, strict=True)


def as_answer(action):
    return {
        "generator_kw": action.generator_kw.tolist(),
        "grid_kw": action.grid_kw,
        "curtailment": action.curtailment,
        "renewable_limit_kw": action.renewable_limit_kw,
        **({} if action.battery_kw is None else action.band._asdict()),
    }


def spy_on(controller):
    """The list to which each observation of the controller's policy is added."""
    observations, act = [], controller.policy.act
    controller.policy.act = lambda observation: observations.append(observation) or act(observation)
    return observations
