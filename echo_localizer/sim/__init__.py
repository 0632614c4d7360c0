"""Simulated rooms. Only rendering needs pyroomacoustics.

scene = Scene(bursts=30, kidnaps=(15,))  # or catalog.SCENES["l_shape"], or catalog.random_scene(seed)
localizer = Localizer(scene.config(), scene.signal())
print(score((localizer.process(burst), truth.pose) for burst, truth in Simulation(scene).bursts()))
"""
