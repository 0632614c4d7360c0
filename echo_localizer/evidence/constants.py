"""The model's constants. docs/method.md says how they work together.

Budgets, grids and damping, which only set the effort, stand beside the code that spends it. "Measured" means on
simulated furnished rooms; "first value" that the estimator goes on to learn it from the echoes.
"""

import numpy as np

# The gate, in the terms of satellite navigation.
ALERT_LIMIT = 0.10, np.radians(5)  # m, rad: a pose that is off by more is wrong. The project's definition
RISK = 1e-4  # chance of that, at most, for a pose that is published. Chosen: once in half an hour, by a cautious model
FIRST_MARGIN = 2.0  # on the doubt of a first pose, which ties the frame to a young map for good. Chosen
MAP_MARGIN = 1.4  # on the variance that the map's own doubt adds to any pose. Chosen on simulated rooms
ECHO_MARGIN = 1.5  # and on that of its place by its echoes. Chosen: without it, 2 % of those near RISK were wrong
LEAST_WEIGHT = 1.6 * np.log(RISK)  # log chance of any explanation: errors that repeat are no new evidence. Chosen
# Log chances of one particular pose that was not tried, near the track and anywhere. Chosen on simulated rooms.
MISSED_NEARBY, MISSED_FAR = 2 * np.log(RISK), -60.0
IN_PLACE = 0.2  # of the evidence of clear echoes in their places, the share against a moved loudspeaker. Chosen so too

# The life of a map. Chosen: a start takes about a metre.
BASELINE, EMISSION_KNOWN = 1.0, 0.28  # m of way, and m of doubt about the emission, with which a first pose may go out
TRIAL = 2.4, 30  # m, and places, in which a new map should give a pose
MATURE = 200  # places, by when a map is surer than any few bursts: a lap of a room
LOST_S = 2.3  # s of bursts without a pose, after which a new map is begun
STEADY = 4  # bursts that a track on faint echoes must win after a break: chance peaks pass as the robot moves
OVERLAP = 0.6, 2.5  # m over which two maps must agree on the robot's way to be tied: at least, and where they can

# What can happen between two bursts. Chosen to the nearest power of ten or so; the echoes soon outweigh them.
KIDNAP = 1e-4  # chance that the robot is carried off
SPEAKER_MOVED = 1e-5  # chance that the loudspeaker is moved
SURPRISE = 0.02  # chance that a lesser assumption fails: a jolt, a step of the clock, a shadow, a mistaken source
NO_SURPRISE = 20.0  # chi-squared of a prediction, up to which none of that has: about 99 % of six degrees of freedom

# The robot.
ACCELERATION = np.repeat([0.04, 0.3], 3)  # m²/s³, rad²/s³: first value; 0.45 m/s² and 1.2 rad/s², held for 0.2 s
SPEED = 0.5  # m/s, rad/s: of a robot that has no track. An indoor robot's usual speed
ABRUPT = np.repeat([8.0, 16.0], 3)  # times the power of ACCELERATION, in a jolt. Chosen: a stop within one period
ANYWHERE = np.repeat([1.5, 1.7], 3)  # m, rad: standard deviations of a Gaussian as dense as any pose in a usual room
LEVEL = np.array([0.005, 0.01, 0.01])  # m, rad, rad: height, roll and pitch of wheels on an indoor floor
SWAY_S = 0.1  # s in which they sway by that much
LEAN = 0.03  # rad by which an array leans otherwise than it is said to: what the eye lets pass
WHEEL_SLIP = 0.03  # of the way that odometry reports, where it states no covariance. Chosen: wheels on a carpet
WHEEL_CREEP = np.repeat([0.01, 0.02], 3)  # m/s and rad/s by which it errs even so. Chosen

# Sources.
# Log odds that one exists. One place proves little, as a scatterer passes for a source over a short way.
PROOF, INDELIBLE, CERTAIN = 1.5, 15.0, 40.0  # from one place; that no silence undoes; at most. Chosen
BLIND_SNR, IMAGE_SNR = 12.0, 6.5  # for a new one, anywhere or at an image. Diffuse sound reaches it a few times a burst
AUDIBLE = 0.5  # chance that a source is heard from a place, before anything is known of it
NEVER_SURE = 0.05, 0.9  # its bounds afterwards, as a person may always step in or out of the way. Chosen
PATCH = 0.4  # m over which that stays alike: about the width of a person or a chair
FADING = 0.7  # standard deviation of the log of a source's power from place to place. Measured
UNMAPPED_PER_METRE = 2.0  # echoes of no mapped source, a metre of range. Measured: some 40 in the first 20 m
BY_CHANCE = 22.0  # log likelihood that a wrong pose nearby can collect from unmapped echoes. Measured
BY_MISTAKE = 1.5 * BY_CHANCE  # and in a new map, from its own mistakes too. Chosen: wrong returns had up to 24
ANCHOR = 7.0  # that chance peaks give at a place that was predicted. Measured: up to 6.5 where few sources are heard
GHOST_SNR = 25.0  # that a detection which is made of other sources' arrivals seldom passes. Chosen on simulated rooms
SOURCE_WORTH = 10.0  # log likelihood of a loud source in its place: about what log_ratios gives at most
SHIFTED_WORTH = 7.0  # and at a shifted place, where a strange echo may lie by chance. Chosen
# That a first pose needs without the emission time, after a way of so many m. Measured: most rooms give 90 to 300
FOUNDING = (BASELINE, TRIAL[0]), (4 * BY_CHANCE, 2 * BY_CHANCE)
COHERENCE = 0.06  # m that an array must move to hear other diffuse sound: two wavelengths
SAME_PLACE = 0.15  # the weight of a burst that has not: only its noise is new. Chosen
NEAREST = 0.3  # m: no source is nearer to the array, and sources within twice that may blend
LONGEST_DETOUR = 0.15  # m, beyond which it is an edge or a small thing, and no image. Chosen: ten times DETOUR
WANDERING = 2.0  # times the usual variance, from which it is a blend or a side lobe; twice that drops it. Chosen

# Ranges.
PATH_ERROR = 0.003  # m, of a path's length: first value; walls bow by a millimetre or two
RIG_ERROR = 0.001  # m, of the difference between microphones: first value
DELAY_ERRORS = np.array([0.0015, 0.0008, 0.00015])  # m: first values for a lag, a ruler's error, each term of a mount
SHADOW = 0.7, 2.8  # log of the power that a source has lost, where a shadow begins and where it is deep: 3 and 12 dB
BENT = 0.004, 0.015  # m and rad by which its sound then comes late and turned. Measured behind a doorway
PRINTED = 0.0025  # of a flat array's width: first value for its positions, if less. A board is printed, not measured
BLEND = 0.025  # m by which a source seems to wander sideways while it blends with a neighbour. Measured
DETOUR = 0.015  # m: scale of the Cauchy prior on the part of a path that comes before its source. Most have none
REPEATS = 4.0  # keyframes that share an error, which the adjustment takes for independent. Measured
# Keyframes that share the error of a direction, over a way of so many m. Measured: less bends a map at a doorway
DIRECTION_REPEATS = (BASELINE, TRIAL[0]), (1.0, 5.0)
LASTING = 6.0  # times the variance that the sources' errors would cause if they were independent. Measured at doorways
TAILS = 4.0  # degrees of freedom of Student's distribution, for these errors: the customary robust choice

# The loudspeaker's clock, and the air.
SPEAKER_DELAY = 0.01  # m of sound between an exact trigger and the emission: a small loudspeaker's group delay
SPEAKER_DISTANCE = 3.0  # m: the first guess, where the emission time is not known
CLOCK_DRIFT = 1e-4  # of one sound card against another: the tolerance of common crystals
PACE = 5e-4  # by which a player's pace may differ from that of late: the most that a time service steers a clock
UNNOTICED_DRIFT = 0.07  # m by which such a change takes a track along, before sources to one side object. Measured
STRAIGHT_S = 20.0  # in which a crystal's rate changes too little to matter
AIR_DRIFT = 1.5e-4  # of the speed of sound, a root second: half a kelvin in half a minute
AIR_ERROR = 0.003, 0.001  # of the stated speed, without and with a thermometer: 1.7 K; 0.6 K, humidity included
OTHER_DAY = 2 * AIR_ERROR[0]  # a loaded map and today's parameters may each be wrong by as much
