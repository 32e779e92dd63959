"""What ctv is measured beside, each as a whole process: python benchmarks/peers.py NAME INPUT OUTPUT"""

import sys
from pathlib import Path

import numpy as np


def plain_solver(cube: np.ndarray) -> np.ndarray:
    """The paper's algorithm with no tricks: float64, full SVDs, complex FFTs, one penalty throughout."""
    data = cube.astype(float)
    pixels, bands = data[..., 0].size, data.shape[2]
    threshold = 3 / pixels**0.5
    impulse = np.zeros(data.shape)
    impulse[0, 0, 0] = 1
    filters = [np.fft.fftn(np.roll(impulse, -1, axis) - impulse) for axis in range(3)]
    denominator = 1 + sum(abs(each) ** 2 for each in filters)
    penalty = 1.25 / max(np.linalg.norm(data.reshape(pixels, bands), 2), abs(data).max() / threshold)
    x, multipliers, parts = data, np.zeros((4, *data.shape)), np.zeros((4, *data.shape))

    def constrained(x: np.ndarray) -> list[np.ndarray]:
        return [*(np.roll(x, -1, axis) - x for axis in range(3)), data - x]

    for _ in range(100):
        for n, target in enumerate(constrained(x)):
            target += multipliers[n] / penalty
            if n < 3:
                u, s, vt = np.linalg.svd(target.reshape(pixels, bands), full_matrices=False)
                parts[n] = (u * (s - 1 / penalty).clip(0) @ vt).reshape(data.shape)
            else:
                parts[n] = target - target.clip(-threshold / penalty, threshold / penalty)
        pulls = parts - multipliers / penalty
        right = data - pulls[3] + sum(np.roll(pulls[axis], 1, axis) - pulls[axis] for axis in range(3))
        x = np.fft.ifftn(np.fft.fftn(right) / denominator).real
        gaps = constrained(x) - parts
        multipliers += penalty * gaps
        penalty *= 1.25
        if (gaps**2).sum((1, 2, 3)).max() < 1e-6 * (data**2).sum():
            break
    return x


def spectral_mnf(cube: np.ndarray) -> np.ndarray:
    """Noise from differences of neighbours, keeping the components with more signal than noise."""
    import spectral

    transform = spectral.mnf(spectral.calc_stats(cube), spectral.noise_from_diffs(cube))
    return transform.denoise(cube, num=max(1, transform.num_with_snr(1)))


def mnf_on_files(source: str, output: str) -> None:
    """From ENVI to HDF5, as an analyst's script would."""
    import h5py
    import spectral

    clean = spectral_mnf(np.asarray(spectral.open_image(source).load()))
    with h5py.File(output, "w") as file:
        file.create_dataset("data", data=np.moveaxis(clean, 2, 0).astype(np.float32))


def opencv(name: str, folder: Path) -> np.ndarray:
    """A pass over the frames to learn, then another for the masks, which are median-filtered."""
    import cv2

    subtractor = getattr(cv2, f"createBackgroundSubtractor{name}")()
    frames = [cv2.imread(str(path)) for path in sorted(folder.iterdir())]
    for frame in frames:
        subtractor.apply(frame)
    return np.dstack([cv2.medianBlur(subtractor.apply(frame), 5) == 255 for frame in frames])


if __name__ == "__main__":
    peer, source, output = sys.argv[1:]
    denoisers = {"plain": plain_solver, "mnf": spectral_mnf}
    if peer == "mnf-file":
        mnf_on_files(source, output)
    else:
        np.save(output, denoisers[peer](np.load(source)) if peer in denoisers else opencv(peer, Path(source)))
