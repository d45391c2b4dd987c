"""The names of BPX's fields that both reading and writing need."""

CELL, ELECTROLYTE, SEPARATOR = "Cell", "Electrolyte", "Separator"
NEGATIVE, POSITIVE = "Negative electrode", "Positive electrode"
PARAMETERS, STATE, START, SURROUNDINGS = "Parameterisation", "State", "Initial conditions", "Thermal environment"

AREA = "Electrode area [m2]"
PAIRS = "Number of electrode pairs connected in parallel to make a cell"
CAPACITY = "Nominal cell capacity [A.h]"
CUT_OFFS = "Lower voltage cut-off [V]", "Upper voltage cut-off [V]"
REFERENCE = "Reference temperature [K]"
AMBIENT, INITIAL_TEMPERATURE = "Ambient temperature [K]", "Initial temperature [K]"
COOLED_AREA, TRANSFER = "External surface area [m2]", "Heat transfer coefficient [W.m-2.K-1]"
HEAT_CAPACITY = "Density [kg.m-3]", "Specific heat capacity [J.K-1.kg-1]", "Volume [m3]"  # Their product is it.
STAND_INS = "Stand-ins, which PyBaMM requires and the case lacks: "  # in the description of an export
SOC, SALT = "Initial state-of-charge", "Initial electrolyte concentration [mol.m-3]"
HYSTERESIS_STATE = "Initial hysteresis state: "  # and the electrode

THICKNESS, POROSITY, EFFICIENCY = "Thickness [m]", "Porosity", "Transport efficiency"
TRANSFERENCE = "Cation transference number"
CONDUCTIVITY, CONDUCTIVITY_ENERGY = "Conductivity [S.m-1]", "Conductivity activation energy [J.mol-1]"
DIFFUSIVITY, DIFFUSIVITY_ENERGY = "Diffusivity [m2.s-1]", "Diffusivity activation energy [J.mol-1]"

BLEND, RADIUS, SURFACE = "Particle", "Particle radius [m]", "Surface area per unit volume [m-1]"
LIMITS = "Minimum stoichiometry", "Maximum stoichiometry"
SITES = "Maximum concentration [mol.m-3]"
OCP, ENTROPIC = "OCP [V]", "Entropic change coefficient [V.K-1]"
BRANCHES = {"lithiation": "OCP (lithiation) [V]", "delithiation": "OCP (delithiation) [V]"}
DECAY = "OCP hysteresis decay constant"
RATE, RATE_ENERGY = "Reaction rate constant [mol.m-2.s-1]", "Reaction rate constant activation energy [J.mol-1]"
