"""The reference problems as cases. Each function takes the ``inputs`` of its file."""

from typing import Any

Table = dict[str, Any]


def _case(thermo: Table, column: Table, feeds: Table, specs: Table) -> Table:
    return {"format": 1, "thermo": thermo, "columns": {"main": column}, "feeds": feeds, "specs": specs}


def population(entry: Table) -> Table:
    flows = entry["feed_kmol_h"]
    feed = {
        "to": f"main.{entry['feed_stage']}",
        "flow": f"{sum(flows)} kmol/h",
        "composition": [flow / sum(flows) for flow in flows],
        "vapour_fraction": entry["feed_vapour_fraction"],
    }
    return _case(
        {"components": entry["components"], "kij": "none"},
        {"stages": entry["stages"], "pressure": f"{entry['pressure_kPa']} kPa"},
        {"feed": feed},
        {
            "main.reflux_ratio": entry["reflux_ratio"],
            "distillate.flow": f"{entry['distillate_kmol_h']} kmol/h",
        },
    )


def debutanizer(inputs: Table) -> Table:
    thermo, feed = inputs["thermo"], inputs["feed"]
    components = [
        {
            "name": name,
            "molar_mass": f"{thermo['MW'][i]} g/mol",
            "critical_temperature": f"{thermo['Tc_K'][i]} K",
            "critical_pressure": f"{thermo['Pc_Pa'][i]} Pa",
            "acentric_factor": thermo["omega"][i],
            "heat_capacity": thermo["cp_ig"][i],
        }
        for i, name in enumerate(inputs["components"])
    ]
    stream = {
        "to": f"main.{feed['stage']}",
        "flow": f"{feed['flow_mol_s']} mol/s",
        "composition": feed["z"],
        "temperature": f"{feed['T_K']} K",
    }
    return _case(
        {"components": components, "kij": "none"},
        {"stages": inputs["n_stages"], "pressure": f"{inputs['P_top_Pa']} Pa"},
        {"feed": stream},
        {f"main.{word}": value for word, value in inputs["specs"].items()},
    )


def light_ends(inputs: Table) -> Table:
    """The three columns with a vapour distillate, which are given in field units."""

    def stream(to: str, flow: float, composition: list[float], state: Table) -> Table:
        conditions = {"temperature": f"{state['T']} degF", "pressure": f"{state['P']} psia"}
        return {"to": to, "flow": f"{flow} lbmol/h", "composition": composition} | conditions

    feed, given = inputs["feed"], inputs["specs"]
    pressures = [f"{inputs[end]} psia" for end in ("P_top", "P_bottom")]
    column = {"stages": inputs["n_stages"], "condenser": "partial", "pressure": pressures}
    feeds = {"feed": stream(f"main.{feed['stage']}", feed["flow"], feed["z"], feed)}
    thermo = {"components": inputs["components"]}
    if draw := inputs.get("vapour_side_draw"):
        # Assumed: the source lists no kij, and its results are those of none.
        thermo["kij"] = "none"
        flow = f"{draw['flow']} lbmol/h"
        column["draws"] = {"side_draw": {"stage": draw["stage"], "phase": "vapour", "flow": flow}}
        specs = {
            "main.reflux_ratio": given["reflux_ratio"],
            "bottoms.flow": f"{given['bottoms_flow']} lbmol/h",
        }
    else:
        specs = {f"{key[2:]}.x[{name}]": x for key, table in given.items() for name, x in table.items()}
    if stripper := inputs.get("side_stripper"):
        column["strippers"] = {
            "side_product": {
                "stages": stripper["stages"],
                "draw_stage": stripper["liquid_from_stage"],
                "return_stage": stripper["vapour_to_stage"],
                "draw": f"{stripper['draw_lb_h']} lb/h",
                "pressure": f"{stripper['P']} psia",
            }
        }
        gas = stripper["stripping_vapour"]
        flows = gas["component_flows"]
        feeds["gas"] = stream("side_product.bottom", sum(flows), [f / sum(flows) for f in flows], gas)
    return _case(thermo, column, feeds, specs)


def column_a(inputs: Table) -> Table:
    stages, holdup = inputs["n_stages"], f"{inputs['holdup_every_stage_kmol']} kmol"
    column = {
        "stages": stages,
        "pressure": "1 atm",
        "tray": {"holdup": holdup, "time_constant": f"{inputs['tau_liquid_min']} min"},
        "drum_holdup": holdup,
        "sump_holdup": holdup,
    }
    feed = {
        "to": f"main.{stages + 1 - inputs['feed_stage']}",
        "flow": f"{inputs['F_kmol_min']} kmol/min",
        "composition": [inputs["zF"], 1 - inputs["zF"]],
        "vapour_fraction": 1 - inputs["qF"],
    }
    thermo = {
        "method": "constant-volatility",
        "components": ["light", "heavy"],
        "relative_volatility": [inputs["alpha"], 1.0],
    }
    specs = {
        "main.reflux": f"{inputs['L_kmol_min']} kmol/min",
        "main.boilup": f"{inputs['V_kmol_min']} kmol/min",
    }
    # Half level is the stage's holdup, so a level of 100 % is twice that.
    gain = f"{-inputs['level_P_gain_per_min'] * 2 * inputs['holdup_every_stage_kmol'] / 100} kmol/min per %"
    tuning = {"gain": gain, "integral_time": "none"}
    return _case(thermo, column, {"feed": feed}, specs) | {
        "loops": {
            "drum": {"measure": "main.drum_level", "manipulate": "distillate.flow"} | tuning,
            "sump": {"measure": "main.sump_level", "manipulate": "bottoms.flow"} | tuning,
        },
        "inputs": {
            "L": {"path": "main.reflux", "unit": "kmol/min"},
            "V": {"path": "main.boilup", "unit": "kmol/min"},
        },
        "disturbances": {"F": {"path": "feed.flow", "unit": "kmol/min"}},
        "outputs": {"xD": {"path": "distillate.x[light]"}, "xB": {"path": "bottoms.x[light]"}},
    }
