"""A bench file to start from, for each kind of machine."""

MACHINE_KINDS = {
    "elevation-axis": "Elevation axis",
    "antenna": "Antenna in wind",
    "robot-joint": "Robot joint",
    "ball-screw": "Ball-screw axis",
    "belt": "Belt",
    "hoist": "Hoist",
    "index-table": "Index table",
    "solar-tracker": "Solar tracker",
    "four-bar": "Four-bar",
}
