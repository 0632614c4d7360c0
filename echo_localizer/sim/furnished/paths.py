"""The ways from the loudspeaker to one place in a furnished room: image sources, with soft edges."""

from dataclasses import dataclass

import numpy as np

from echo_localizer.aliases import Array
from echo_localizer.sim.furnished.boxes import Solids
from echo_localizer.sim.furnished.edges import REACH, Legs, aperture, shadows
from echo_localizer.sim.furnished.interior import Interior
from echo_localizer.sim.furnished.materials import mirrored_amplitude

MOST_BOUNCES = 3  # what has been reflected more often is heard as diffuse sound


@dataclass(frozen=True)
class Paths:
    """A row each."""

    sources: Array  # where the sound seems to come from
    detours: Array  # metres that it travels besides the way from there
    gains: Array  # amplitude at each frequency, a metre from the source
    departures: Array  # the direction, of any length, in which it leaves the loudspeaker
    orders: Array


@dataclass(frozen=True)
class Scatterers:
    """Things that send sound every way."""

    positions: Array
    sizes: Array  # metres: the amplitude a metre away, against that which arrives
    owners: Array  # the solid that each one lies in, or -1


class Tracer:
    """Paths of one loudspeaker. Those with an amplitude under `faintest` are left out."""

    def __init__(self, interior: Interior, speaker: Array, frequencies: Array, speed: float, faintest: float):
        self._interior, self._speaker, self._faintest = interior, speaker, faintest
        self.wavelengths = speed / frequencies
        reflectances = mirrored_amplitude(np.array([stuff.shares(frequencies) for stuff in interior.materials]))
        # A short chain of bounces begins with face -1, which every path meets at the loudspeaker itself.
        self._owners = np.r_[interior.owners, -1]
        self._faces, self._images = self._chains()
        self._gains = np.vstack([reflectances, np.ones(len(frequencies))])[self._faces].prod(1)
        # Each face as three planes: its own, and the two through its centre that measure a place on it.
        frames = np.concatenate([interior.normals[:, None], interior.axes], 1)
        self._frames = np.vstack([frames, np.zeros((1, 3, 3))])
        self._origins = np.vstack([np.einsum("fak,fk->fa", frames, interior.centres), [-1, 0, 0]])
        self._halves = np.vstack([interior.halves, np.ones(2)])
        self._local_images = self._local(self._faces, self._images)
        self._local_images[self._faces < 0] = 0

    def paths(self, listener: Array, solids: Solids, scatterers: Scatterers) -> Paths:
        """`solids` are the interior's, followed by any that move."""
        corners, touched, sources, gains = self._mirrored(listener)
        count = len(scatterers.positions)
        bends = np.tile(self._speaker, (count, MOST_BOUNCES + 2, 1))
        bends[:, -2], bends[:, -1] = scatterers.positions, listener
        owners = np.full(bends.shape[:2], -1)
        owners[:, -2] = scatterers.owners
        leads = np.linalg.norm(scatterers.positions - self._speaker, axis=1)
        strengths = np.outer(scatterers.sizes / leads, np.ones(len(self.wavelengths)))

        detours = np.r_[np.zeros(len(sources)), leads]
        corners, touched = np.vstack([corners, bends]), np.vstack([touched, owners])
        sources, gains = np.vstack([sources, scatterers.positions]), np.vstack([gains, strengths])
        needed = self._faintest * np.linalg.norm(sources - listener, axis=1)
        lengths = np.linalg.norm(np.diff(corners, axis=1), axis=2)
        path, leg = np.nonzero((lengths > 1e-9) & (gains.max(1) > needed)[:, None])
        gone = lengths.cumsum(1)
        legs = Legs(
            starts=corners[path, leg],
            ends=corners[path, leg + 1],
            before=(gone - lengths)[path, leg],
            after=gone[path, -1] - gone[path, leg],
            touched=np.column_stack([touched[path, leg], touched[path, leg + 1]]),
            paths=path,
        )
        left, bent = shadows(legs, solids, self.wavelengths, len(sources))
        gains = gains * left
        heard = np.flatnonzero(gains.max(1) > needed)
        first = (lengths[heard] > 1e-9).argmax(1)
        departures = corners[heard, first + 1] - self._speaker
        return Paths(sources[heard], (detours + bent)[heard], gains[heard], departures, MOST_BOUNCES - first)

    def _mirrored(self, listener: Array) -> tuple[Array, Array, Array, Array]:
        """Of each chain that reaches the listener: its corners, the box at each, its image and its gains."""
        rows, corners = self._traced(listener)
        faces, images, gains = self._faces[rows], self._images[rows], self._gains[rows]
        owners = self._owners[faces]
        whole = np.linalg.norm(images[:, -1] - listener, axis=1)
        path, bounce = np.nonzero(owners >= 0)
        face, points = faces[path, bounce], corners[path, bounce + 1]
        rays = points - images[path, bounce]
        before = np.linalg.norm(rays, axis=1)
        slants = np.einsum("pak,pk->pa", self._frames[face, 1:], rays) / before[:, None]
        shares = np.ones((*faces.shape, len(self.wavelengths)))
        places = self._local(face, points)[:, 1:]
        shares[path, bounce] = aperture(
            places, self._halves[face], slants, before, whole[path] - before, self.wavelengths
        )
        touched = np.full(corners.shape[:2], -1)
        touched[:, 1:-1] = owners
        return corners, touched, images[:, -1], gains * shares.prod(1)

    def _traced(self, listener: Array) -> tuple[Array, Array]:
        """Goes back from the listener towards each image, and keeps the chains that meet their faces in turn."""
        shell = self._interior.shell
        walls, limits = self._interior.normals[:shell], self._interior.offsets[:shell, None] - 1e-9
        rows = np.arange(len(self._faces))
        corners = np.broadcast_to(listener, (len(rows), 1, 3))
        for bounce in reversed(range(MOST_BOUNCES)):
            faces = self._faces[:, bounce].take(rows)
            if bounce == MOST_BOUNCES - 1:
                here, there = (self._frames @ listener - self._origins).take(faces, 0), self._local_images[:, bounce]
            else:
                here, there = self._local(faces, corners[:, 0]), self._local_images[rows, bounce]
            share = here[:, 0] / np.maximum(here[:, 0] - there[:, 0], 1e-12)
            meets = here[:, 0] > 0
            for axis in (1, 2):
                place = here[:, axis] + share * (there[:, axis] - here[:, axis])
                meets &= np.abs(place) < self._halves[:, axis - 1].take(faces) + REACH
            kept = np.flatnonzero(meets)
            ends = corners[kept, 0]
            points = ends + share[kept, None] * (self._images[rows[kept], bounce] - ends)
            indoors = (walls @ points.T >= limits).all(0)
            kept = kept[indoors]
            rows, corners = rows[kept], np.concatenate([points[indoors, None], corners[kept]], 1)
        return rows, np.concatenate([np.broadcast_to(self._speaker, (len(rows), 1, 3)), corners], 1)

    def _local(self, faces: Array, points: Array) -> Array:
        """Each point's height over its face, and its place on it."""
        return np.einsum("...ak,...k->...a", self._frames.take(faces, 0), points) - self._origins.take(faces, 0)

    def _chains(self) -> tuple[Array, Array]:
        """The faces of each chain of bounces, and the image after each. The longest ones meet one box at most."""
        interior = self._interior
        faces, images = np.full((1, MOST_BOUNCES), -1), np.tile(self._speaker, (1, MOST_BOUNCES, 1))
        found = [(faces, images)]
        # A face can only follow one that has some part in front of it, and the other way round.
        spread = (np.abs(interior.axes @ interior.normals.T) * interior.halves[..., None]).sum(1)
        ahead = interior.centres @ interior.normals.T + spread > interior.offsets + 1e-6
        ahead[: interior.shell] = True
        follows = np.vstack([ahead & ahead.T, np.ones(len(ahead), bool)]) & interior.exposed()
        for order in range(1, MOST_BOUNCES + 1):
            heights = images[:, -1] @ interior.normals.T - interior.offsets
            boxes_met = (self._owners[faces] >= 0).sum(1)[:, None] + (interior.owners >= 0)
            allowed = (heights > 1e-9) & follows[faces[:, -1]] & ((boxes_met < 2) | (order < MOST_BOUNCES))
            chain, face = np.nonzero(allowed)
            image = images[chain, -1] - 2 * heights[chain, face, None] * interior.normals[face]
            faces = np.column_stack([faces[chain, 1:], face])
            images = np.concatenate([images[chain, 1:], image[:, None]], 1)
            found.append((faces, images))
        return np.vstack([each for each, _ in found]), np.vstack([each for _, each in found])
