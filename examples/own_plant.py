"""Describe a plant in code, solve it, and check the result."""

import chped_jax as cj

plant = cj.Case(
    name="paper mill",
    demand=cj.Demand(power=120, heat=90),
    units=[
        cj.PowerUnit(name="grid", power=(0, 80), cost=cj.Cost(p=62)),
        cj.ChpUnit(
            name="turbine",
            region=[(30, 0), (24, 40), (70, 85), (95, 0)],  # corners, as (MW, MWth)
            cost=cj.Cost(const=900, p=31, p2=0.05, h=4, h2=0.02, ph=0.01),
        ),
        cj.HeatUnit(name="boiler", heat=(0, 60), cost=cj.Cost(h=28)),
    ],
)

best = cj.solve(plant)
print(f"{best.status}: {best.cost:.2f} $/h", best.power, best.heat)
print(f"one more MW costs {best.power_price:.2f} $/h, one more MWth {best.heat_price:.2f} $/h")
print("feasible:", cj.audit(plant, power=best.power, heat=best.heat).feasible)
