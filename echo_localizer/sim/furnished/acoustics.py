"""What the microphones hear of one burst in a furnished room."""

import numpy as np
from scipy import fft

from echo_localizer.aliases import Array
from echo_localizer.sim.diffuse import diffuse_envelope
from echo_localizer.sim.furnished.body import Body
from echo_localizer.sim.furnished.interior import Interior
from echo_localizer.sim.furnished.paths import MOST_BOUNCES, Paths, Scatterers, Tracer
from echo_localizer.sim.furnished.people import CHEST_HEIGHT, People
from echo_localizer.sim.loudspeaker import Loudspeaker
from echo_localizer.sim.moving_array import MovingArray
from echo_localizer.sim.partitions import diffuse_gain
from echo_localizer.sim.scene import Scene

_CLUTTER_SIZE, _PERSON_SIZE = 0.05, 0.08  # metres, as Scatterers.sizes
_AIR_LOSS_AT_HZ, _AIR_LOSS_POWER = 10000.0, 1.7
_FAINTEST = 0.05  # over the root of the room's volume: an amplitude that is well under the diffuse sound
_DIFFUSE_BANDS = (0.15, 0.85)  # shares of the sweep's band, at which the diffuse sound's decay is worked out


class FurnishedAcoustics:
    """One loudspeaker position in a scene's room. The direct sound has amplitude 1 at a metre."""

    def __init__(
        self, scene: Scene, loudspeaker: Loudspeaker, speaker: Array, clutter: Array, interior: Interior, people: People
    ):
        self._scene, self._loudspeaker, self._speaker = scene, loudspeaker, speaker
        self._clutter, self._interior, self._people = clutter, interior, people
        self._faintest = _FAINTEST / np.sqrt(scene.room.volume)
        self._tracer = Tracer(interior, speaker, loudspeaker.bands, scene.speed_of_sound, self._faintest)
        self._body = Body(scene.body, loudspeaker.bands, self._tracer.wavelengths)

        bands = np.quantile(scene.sweep[:2], _DIFFUSE_BANDS)
        self._envelopes = [
            diffuse_envelope(scene, interior.surface, MOST_BOUNCES, absorption, scattering, air_loss)
            for absorption, scattering, air_loss in zip(
                *interior.mean_shares(bands), self._air_loss(bands), strict=True
            )
        ]
        self.size = fft.next_fast_len(max(map(len, self._envelopes)) + len(loudspeaker.sideways), real=True)
        treble = np.interp(fft.rfftfreq(self.size, 1 / scene.sample_rate), bands, [0, 1])
        self._spectra = (fft.rfft(loudspeaker.sideways, self.size) * [1 - treble, treble]).astype(np.complex64)

    def hear(self, listening: MovingArray, rng: np.random.Generator) -> Array:
        """`size` samples for each microphone."""
        pose, paths = listening.pose, self._paths(listening)
        origins, sources, gains, bent = self._body.pass_on(pose.inverse().apply(paths.sources), listening.microphones)
        distances, rates, arrivals = listening.flights(pose.apply(sources), paths.detours[origins] + bent)
        through_air = np.exp(-np.outer(distances[0] + paths.detours[origins], self._air_loss(self._loudspeaker.bands)))
        muted = listening.blocked & (paths.orders[origins] == 0)
        levels = gains * (paths.gains[origins] * through_air * ~muted[:, None]) / distances[..., None]

        # Diffuse sound may come round what hides the loudspeaker, but no sooner than a straight line would.
        straight = np.linalg.norm(pose.apply(listening.microphones) - self._speaker, axis=1).max()
        sound = self._diffuse(len(levels), listening.delay + straight / listening.speed_of_sound, rng)
        sound *= diffuse_gain(self._scene.room, self._scene.partitions, self._speaker, pose.position)
        departures = paths.departures[origins]
        for row, heard in enumerate(levels.max(2) > self._faintest):
            copies = arrivals[row, heard], rates[row, heard], levels[row, heard], departures[heard]
            sound[row] += self._loudspeaker.mix(self.size, *copies)
        return sound

    def _paths(self, listening: MovingArray) -> Paths:
        centre = listening.pose.apply(listening.microphones.mean(0))
        people, solids = self._people.at(listening.time, np.array([self._speaker, centre])), self._interior.solids
        count, things = len(people.centres), len(self._clutter)
        scatterers = Scatterers(
            np.vstack([self._clutter, people.centres * [1, 1, 0] + [0, 0, CHEST_HEIGHT]]),
            np.repeat([_CLUTTER_SIZE, _PERSON_SIZE], [things, count]),
            np.concatenate([np.full(things, -1), len(solids.centres) + np.arange(count)]),
        )
        return self._tracer.paths(centre, solids + people, scatterers)

    def _diffuse(self, count: int, onset: float, rng: np.random.Generator) -> Array:
        """One noise under two envelopes, so that its treble dies away first."""
        noise = rng.random((count, self.size), np.float32)  # quicker than normal noise, and as good once filtered
        noise = (noise - np.float32(0.5)) * np.float32(np.sqrt(12))
        noise[:, : int(onset * self._scene.sample_rate) + 1] = 0
        low, high = (fft.rfft(noise[:, : len(each)] * each, self.size) for each in self._envelopes)
        return fft.irfft(low * self._spectra[0] + high * self._spectra[1], self.size)

    def _air_loss(self, frequencies: Array) -> Array:
        return self._scene.air_loss * (frequencies / _AIR_LOSS_AT_HZ) ** _AIR_LOSS_POWER
