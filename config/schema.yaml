$schema: "https://json-schema.org/draft/2020-12/schema"
description: The settings of the RaNNDy workflow. Unknown keys are refused.
$defs:
  count: &count {type: integer, minimum: 1, maximum: 10000}
  many: &many {<<: *count, maximum: 100000000}
  positive: &positive {type: number, exclusiveMinimum: 0}
  frames_or_time: &frames_or_time {type: [integer, string], minimum: 1}
  title: &title
    {type: [string, "null"], default: null, description: The name in figures and tables.}
  domain: &domain
    type: array
    minItems: 1
    maxItems: 2
    items: {type: array, minItems: 2, maxItems: 2, items: {type: number}}
  components: &components
    {<<: *count, minimum: 2, maximum: 100, description: Functions to learn. The constant counts.}
  stand_in: &stand_in
    enum: [hairpin, fold, null]
    default: null
    description: A simulated model to use where there are no files.
  entries: &entries
    type: object
    default: {}
    propertyNames: {pattern: "^[A-Za-z][A-Za-z0-9_]*$", not: {const: table}}
  simulation: &simulation
    type: object
    additionalProperties: false
    required: [runs, frames, steps_per_frame, clearly_folded, clearly_unfolded]
    properties:
      runs: {<<: *count, description: Independent runs. Each is one job.}
      frames: {<<: *many, description: Frames per run.}
      frames_per_piece: {<<: *many, default: 10000, description: Frames per DCD file.}
      steps_per_frame: {<<: *many, description: Time steps between frames.}
      temperature: {<<: *positive, default: 1.0, description: At 1 it is folded half of the time.}
      spacing_ps:
        {<<: *positive, default: 2000, description: The nominal time between frames.}
      clearly_folded:
        {<<: *positive, description: The fraction of native contacts above which it is folded.}
      clearly_unfolded: {<<: *positive, description: The fraction below which it is unfolded.}

type: object
additionalProperties: false
properties:
  results:
    type: string
    pattern: "^[^{}]+$"
    default: results
    description: The output folder. It must be new, empty, or from an earlier run.
  seed: {type: integer, minimum: 0, default: 0, description: Every random draw follows from it.}
  paper: {type: boolean, default: true, description: Whether to make the paper's results.}
  flat:
    type: boolean
    default: false
    description: Write a single analysis straight into the results folder.
  timed_threads:
    type: [integer, "null"]
    minimum: 1
    default: null
    description: The cores that a timed fit reserves. By default, all of the workflow's.
  timed_turns:
    <<: *count
    default: 3
    description: How often RaNNDy is timed between the epochs of the VAMPnet's training.

  network:
    description: The paper's random network. Its widths and activation also serve trained bases.
    type: object
    default: {}
    additionalProperties: false
    properties:
      widths: {type: array, minItems: 1, items: *count, default: [256, 512, 256]}
      activation: {enum: [tanh, sigmoid, relu, gelu, cosine], default: tanh}
      weight_distribution: {enum: [normal, uniform, laplace], default: normal}
      weight_scale: {<<: *positive, default: 1.0}
      bias_distribution: {enum: [normal, uniform, laplace], default: normal}
      bias_scale: {type: number, minimum: 0, default: 1.0}
      direct_link: {type: boolean, default: false}
  optimal_basis:
    description: Training of the output layer.
    type: object
    default: {}
    additionalProperties: false
    properties:
      max_iterations: {<<: *many, default: 300}
  vampnet:
    description: Training of the VAMPnet.
    type: object
    default: {}
    additionalProperties: false
    properties:
      epochs: {<<: *many, default: 100}
      batch_size: {type: [integer, "null"], minimum: 2, default: null}
      learning_rate: {<<: *positive, default: 0.001}
  ensemble:
    type: object
    default: {}
    additionalProperties: false
    properties:
      members: {<<: *count, minimum: 2, default: 100, description: Random networks.}
      batch: {<<: *count, default: 25, description: Members per job.}

  langevin:
    <<: *entries
    description: Overdamped Langevin systems in one or two dimensions, by name.
    additionalProperties:
      type: object
      additionalProperties: false
      required: [potential, beta, lag, n_components]
      properties:
        title: *title
        potential:
          type: string
          description: ornstein_uhlenbeck, lemon_slice, triple_well, or a formula in x and y.
        domain:
          <<: *domain
          type: [array, "null"]
          default: null
          description: Low and high per coordinate. A formula needs it.
        beta: {<<: *positive, description: The inverse temperature.}
        alpha: {<<: *positive, default: 1.0, description: The stiffness of ornstein_uhlenbeck.}
        wells: {<<: *count, default: 5, description: The wells of lemon_slice.}
        step: {<<: *positive, default: 0.001, description: The Euler-Maruyama step.}
        lag: {<<: *positive, description: The time between frames.}
        pairs: {<<: *many, default: 20000, description: Pairs to fit.}
        data_sets:
          {<<: *count, default: 1, description: Independent runs behind the figure `spectrum`.}
        ranndy_data_sets:
          {<<: *count, default: 1, description: "The same for RaNNDy, if it is to have more."}
        test_pairs: {<<: *many, default: 100000, description: Pairs of a second run to score.}
        grid: {<<: *count, minimum: 20, default: 400, description: Reference nodes per axis.}
        n_components: *components
        figures:
          type: array
          uniqueItems: true
          items: {enum: [spectrum, potential, clusters, ensemble]}
          default: [potential, spectrum]
          description: The figures to draw. Clusters and ensemble need two dimensions.

  quantum:
    <<: *entries
    description: Schroedinger problems in one or two dimensions, with hbar = 1, by name.
    additionalProperties:
      type: object
      additionalProperties: false
      required: [potential, domain]
      properties:
        title: *title
        potential:
          type: string
          description: A formula in x and y, or a table's file with the coordinates and the potential.
        domain: {<<: *domain, description: Low and high per coordinate.}
        mass:
          <<: *positive
          type: [number, array]
          items: *positive
          default: 1.0
          description: One for all axes, or one for each.
        periodic:
          type: array
          uniqueItems: true
          items: {enum: [x, y]}
          default: []
          description: The axes whose two ends are the same place.
        points: {<<: *count, maximum: 1000000, default: 1000, description: Uniform random points.}
        n_components: {<<: *count, maximum: 400, default: 4, description: Levels to find.}

  flows:
    <<: *entries
    description: Runs of the Bickley jet, by name.
    additionalProperties:
      type: object
      additionalProperties: false
      properties:
        title: *title
        particles: {<<: *count, maximum: 1000000, default: 15000}
        step: {<<: *positive, default: 0.01, description: The Runge-Kutta step.}
        lag: {<<: *positive, default: 40, description: The time over which sets stay coherent.}
        snapshots:
          type: array
          minItems: 1
          items: {type: number, minimum: 0}
          default: [0, 25, 50]
          description: The times to draw.
        n_components: {<<: *components, minimum: 3, default: 9}

  proteins:
    <<: *entries
    description: Folding proteins, by name.
    additionalProperties:
      type: object
      additionalProperties: false
      properties:
        title: *title
        folder:
          type: [string, array, "null"]
          items: {type: string}
          default: null
          description: A DESRES folder, or several. Only these settle the paper's claims.
        files:
          type: [string, array, "null"]
          items: {type: string}
          default: null
          description: Any other trajectories, or a folder of them.
        topology: {type: [string, "null"], default: null}
        select: {type: [string, "null"], default: null, description: An mdtraj selection.}
        dt: {type: [string, number, "null"], default: null, description: The time between frames.}
        pieces: {type: boolean, default: false, description: The files are pieces of one run.}
        stand_in: *stand_in
        lag:
          <<: *frames_or_time
          type: [integer, string, "null"]
          default: null
          description: By default 10ns. With `files`, it is the stride.
        stride:
          <<: *frames_or_time
          type: [integer, string, "null"]
          default: null
          description: >-
            The time between frames kept, by default 10ns. With `files`, it is the lag, or without
            one the least that keeps at most 20,000 frames.
        n_components: {<<: *components, default: 2}
        contact_cutoff: {<<: *positive, default: 0.45, description: In nm between heavy atoms.}
        c_alpha_cutoff: {<<: *positive, default: 0.8, description: In nm with only C-alpha atoms.}
        ensemble: {type: boolean, default: false, description: Draw the spread along time.}
  stand_ins:
    description: The simulated C-alpha models.
    type: object
    additionalProperties: false
    properties: {hairpin: *simulation, fold: *simulation}

  sets:
    <<: *entries
    description: Your own flows, by name. The keys are the arguments of `ranndy.coherent_sets`.
    additionalProperties:
      type: object
      additionalProperties: false
      required: [file]
      properties:
        file: {type: string, description: Particle tracks or a velocity field.}
        region: {type: array, items: {type: number}, minItems: 4, maxItems: 4}
        window: {type: array, items: {type: [string, number]}, minItems: 2, maxItems: 2}
        variables: {type: array, items: {type: string}}
        periodic: {type: object, additionalProperties: *positive, description: Periods by axis.}
        sphere: {type: boolean}
        velocity_unit: {type: string}
        n_particles: {<<: *count, maximum: 1000000}
        min_kept: *positive
        max_spread: *positive
        min_stirring: *positive
  analyses:
    <<: *entries
    description: Your own data, by name. The keys are the options of `ranndy analyze`.
    additionalProperties:
      type: object
      additionalProperties: false
      properties:
        files:
          type: [array, string]
          items: {type: string}
          default: []
          description: Trajectories, tables, arrays or folders.
        stand_in: *stand_in
        topology: {type: [string, "null"], default: null}
        features:
          type: [string, "null"]
          default: null
          description: torsions, sidechains, contacts, distances, or several joined by +.
        select: {type: [string, "null"], default: null, description: An mdtraj selection.}
        ligand:
          {type: [string, "null"], default: null, description: The selection of a ligand that binds.}
        columns: {type: [array, "null"], items: {type: string}, default: null}
        trajectories:
          type: [array, string, "null"]
          items: {type: string}
          default: null
          description: Those that the tables were computed from, to give the states structures.
        periodic:
          {type: object, additionalProperties: *positive, default: {}, description: Periods by column.}
        stride: {<<: *frames_or_time, default: 1}
        dt: {type: [string, number, "null"], default: null, description: The time between frames.}
        pieces: {type: boolean, default: false, description: The files are pieces of one run.}
        discrete: {type: boolean, default: false, description: One cluster number per frame.}
        kinetic_lag:
          <<: *frames_or_time
          type: [integer, string, "null"]
          default: null
          description: The step of the rates. By default it is chosen from the data.
        lag:
          <<: *frames_or_time
          type: [integer, string, "null"]
          default: null
          description: Frames of the files, or a time. By default it is chosen from the data.
        n_components:
          <<: *components
          type: [integer, "null"]
          default: null
          description: By default, enough to reach the noise.
        n_states: {type: [integer, "null"], minimum: 1, default: null}
        basis: {enum: [auto, paper], default: auto}
        bias:
          type: [array, string, "null"]
          items: {type: string}
          default: null
          description: The columns whose sum is the energy of the bias.
        keep_bias:
          type: [array, string, "null"]
          items: {type: string}
          default: null
          description: The biases that count as part of the system. Patterns work.
        bias_file:
          type: [array, string, "null"]
          items: {type: string}
          default: null
          description: The table with those columns, one per run. By default the input itself.
        windows:
          type: [string, "null"]
          default: null
          description: WHAM's metadata file of umbrella windows. Without `files`, they are the input.
        weights:
          type: [string, "null"]
          default: null
          description: The column with each frame's weight, computed elsewhere.
        weight_scale:
          enum: [linear, log, null]
          default: null
          description: Whether that column holds weights or their natural logarithms.
        temperature: {<<: *positive, type: [number, "null"], default: null, description: In kelvin.}
        kT:
          <<: *positive
          type: [number, "null"]
          default: null
          description: In the bias's unit, in place of the temperature.
        energy_unit:
          type: [string, "null"]
          default: null
          description: Of the bias, where its file does not say. kJ/mol, kcal/mol, J/mol, eV or hartree.
