# Systems beyond the paper's, each one entry. They join its figures, tables and report.
langevin:
  double_well:
    title: Double well
    potential: (x**2 - 1)**2
    domain: [[-2.5, 2.5]]
    beta: 3
    lag: 0.1
    n_components: 3

quantum:
  coupled_oscillators:
    title: Coupled oscillators
    potential: (x**2 + y**2) / 2 + 0.1 * x**2 * y**2
    domain: [[-5, 5], [-5, 5]]
    points: 4000
  methyl_rotor:
    title: Hindered rotor
    potential: 2 * (1 - cos(3 * x))  # or a table's file, such as scan.csv
    domain: [[0, 6.283185307179586]]
    periodic: [x]
    mass: 0.5
    n_components: 6
