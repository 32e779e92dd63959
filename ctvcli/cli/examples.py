"""The examples in the help and the man pages. A test runs every one."""

EXAMPLES = {
    "ctv": [
        ("See what a file holds", "ctv info scene.hdr"),
        (
            "Clean it, with a report to judge the result by",
            "ctv denoise scene.hdr -o clean.tif --report report.html",
        ),
    ],
    "ctv info": [
        ("See what a file holds", "ctv info scene.hdr"),
        ("Look at it without a GIS", "ctv info scene.hdr --preview look.png"),
    ],
    "ctv denoise": [
        ("Clean a cube; there is nothing to tune", "ctv denoise scene.hdr -o clean.h5"),
        (
            "See what was done, and what was removed",
            "ctv denoise scene.hdr -o clean.tif --report report.html --residual noise.tif",
        ),
        (
            "Clean many, pass over those already done, and see which need a look",
            'ctv denoise lines/*.hdr -o "clean/{stem}.tif" --skip-existing --overview all.html',
        ),
        ("Use the paper's model", "ctv denoise scene.hdr -o clean.mat --method ctv --trace trace.csv"),
    ],
    "ctv survey": [
        ("Learn the detector's stripes from a campaign", "ctv survey lines/*.hdr -o sensor.h5"),
    ],
    "ctv evaluate": [
        ("Judge a result by what was removed", "ctv evaluate result.h5 --noisy scene.hdr --plot bands.png"),
        ("Score it against a clean cube", "ctv evaluate result.h5 --reference truth.h5 --per-band bands.csv"),
        ("Score masks against true ones", "ctv evaluate masks.tif --truth true_masks"),
    ],
    "ctv convert": [
        ("Change the format", "ctv convert scene.hdr -o scene.tif --compress"),
        (
            "Cut out some bands and pixels",
            "ctv convert scene.hdr -o part.h5 --bands 1-100,120- --window 10,10,40,30",
        ),
    ],
    "ctv separate": [
        ("Find what moves in a video", "ctv separate traffic.mp4 --mask mask.mp4 --background road.mp4"),
        ("From a folder of frames to a folder of masks", "ctv separate frames --mask masks"),
        (
            "Split a cube into its low-rank and sparse parts",
            "ctv separate scene.hdr --background low_rank.h5 --foreground sparse.h5",
        ),
    ],
    "ctv simulate": [
        ("Make the paper's test cube", "ctv simulate cube -o planted.mat"),
        ("Add noise to a cube", "ctv simulate noise scene.hdr -o noisy.h5 --gaussian 0.05"),
    ],
    "ctv simulate cube": [
        (
            "Make planted.mat, planted_low_rank.mat and planted_sparse.mat",
            "ctv simulate cube -o planted.mat --rank 20 --sparsity 0.1",
        ),
    ],
    "ctv simulate noise": [
        (
            "Add the paper's mixed noise",
            "ctv simulate noise scene.hdr -o noisy.h5 --gaussian 0.05 --sparse 0.2 --unit --reference "
            "clean.h5",
        ),
        (
            "Imitate a pushbroom sensor",
            "ctv simulate noise scene.hdr -o noisy.tif --poisson 2000 --stripes 0.05 --dead-lines 0.01",
        ),
        (
            "Imitate a mosaic of two flight lines, resampled to a map grid",
            "ctv simulate noise scene.hdr -o noisy.tif --gaussian 0.05 --mosaic 0.5 --pixel-correlation 0.5",
        ),
        (
            "Count a few photons a value",
            "ctv simulate noise scene.hdr -o counts.h5 --poisson 5 --counts --reference expected.h5",
        ),
    ],
    "ctv simulate phase": [
        (
            "A quick, coarse grid, as phase.csv and phase.png",
            "ctv simulate phase -o phase.csv --steps 3 --trials 1",
        ),
    ],
}
