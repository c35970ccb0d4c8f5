"""Find the cheapest dispatch of a bundled system, with a proof of how close it is."""

import chped_jax as cj

best = cj.solve(cj.load_case("chp4"))

print(f"{best.status}: {best.cost:.3f} $/h, and no dispatch is below {best.lower_bound:.3f}")
print("power, MW:", best.power)
print("heat, MWth:", best.heat)
