"""What is believed of a floor. docs/floors.md says how these work together, and evidence/constants.py has the rest."""

import numpy as np
from scipy.special import chdtri

from echo_localizer.evidence.constants import ALERT_LIMIT, RISK

BEYOND_DOUBT = float(chdtri(6, RISK))  # chi-squared at which two accounts of a pose contradict each other
# The most doubt, in m and in any direction, that the ties may add to a pose that goes out. A later passage moves the
# pose by about as much, which must seldom make a wrong one of it.
TIED = ALERT_LIMIT[0] / float(chdtri(1, RISK)) ** 0.5
# Less will change where the robot has been before and every tie is borne out. There it is so many m against the map
# next door, and a share of the distance more against the first map. Chosen on simulated floors.
SETTLED = 0.05, 0.01
# A new map is borne out by a known way of so many m, if it keeps within these m and rad of it: half of what is wrong.
ESCORTED = 0.25, ALERT_LIMIT[0] / 2, ALERT_LIMIT[1] / 2

# The errors of a map's fixes. Measured on simulated floors.
ERROR_REACH = 0.8  # m over which they stay alike
FRESH = 0.1  # the share of their variance that is new with each burst
POSTURE = np.radians([0.15, 0.15, 0.3])  # by which a whole map has the array turned, as each learns the rig for itself
DOORWAY, SHARED = 2.0, 0.5  # m within which ties share the maps' errors, and that part of their variance
BENT = 4.0  # times the variance that a loop may have over that of its ties, as a map is not quite rigid
IN_HINDSIGHT = 1.5  # times the doubt of a map's first fix: what a metre before it adds to the poses on the way there

# Wheel odometry, over a few metres. The usual figures of an indoor robot that has not been calibrated.
WHEEL_ERROR = 0.015  # of the wheels' size and of each turn; also radians a metre, from wheels of unequal size
WHEEL_NOISE = np.array([0.003, 0.003, 0.01])  # m along, m across and rad of heading, a root metre
AXLE = 0.2  # m that the wheels roll in a radian of turning on the spot
ODOMETRY_LAG = 0.02  # s between its clock and the sound's
MOUNTING = 0.02  # m by which the array may sit elsewhere on the robot than it is said to

# Height, roll and pitch: m, rad and rad, a root metre. Chosen.
EVEN_FLOOR = np.array([0.001, 0.0005, 0.0005])
UNEVEN_FLOOR = np.array([0.03, 0.03, 0.03])
FLATNESS = 0.005  # m by which a side of a room may lie off the plane of the whole floor
