"""Maxwell's equations, conditioned on one current: python docs/demo.py PICTURE.png"""

import sys

import numpy as np
from matplotlib.figure import Figure

import lcgpc
from lcgpc import examples

maxwell = lcgpc.compile(examples.text("maxwell"))
gp = maxwell.GaussianProcess()
gp.condition([[0, 0, 0, 0]], {"Jx": [0], "Jy": [0], "Jz": [1], "rho": [0]})

x, y = np.meshgrid(*[np.linspace(-1.8, 1.8, 20)] * 2)
plane = {"x": x.ravel(), "y": y.ravel(), "z": np.zeros(x.size), "t": np.zeros(x.size)}
Bx, By = gp.predict(plane, outputs=["Bx", "By"]).T

figure = Figure(figsize=(5.6, 4.6), layout="constrained")
axes = figure.subplots()
arrows = axes.quiver(x, y, Bx, By, np.hypot(Bx, By), pivot="middle", cmap="viridis_r")
axes.plot(0, 0, "o", color="crimson", label="observed: J = (0, 0, 1), ρ = 0")
axes.set(xlabel="x", ylabel="y", aspect="equal", title="Mean magnetic field at z = t = 0")
figure.colorbar(arrows, label="|B|")
figure.legend(loc="outside lower center", frameon=False)
figure.savefig(sys.argv[1], dpi=100)
print(f"Wrote {sys.argv[1]}")
