"""Images saved as a reconstruction of Bruker's ParaVision."""

import numpy as np


def save_paravision(folder, values, to_world, part="magnitude", times=(70,)):
    """`values` (x, y, z, echoes), with the echoes varying fastest among the frames, as the scanner's do."""
    frames = np.moveaxis(np.reshape(values, (*values.shape[:3], -1)), 3, 2)
    nx, ny, echoes, slices = frames.shape
    groups = [f"({echoes}, <FG_ECHO>, <>, 0, 1)", f"({slices}, <FG_SLICE>, <>, 1, 2)"]
    kinds = [f"{part.upper()}_IMAGE"]
    if part == "complex":
        frames, kinds = np.stack([frames.real, frames.imag], -1), ["REAL_IMAGE", "IMAGINARY_IMAGE"]
        groups.append("(2, <FG_COMPLEX>, <>, 3, 1)")
    lps, count = np.diag([-1, -1, 1]) @ to_world[:3], frames[0, 0].size
    spacing = np.linalg.norm(lps[:, :3], axis=0)
    dependent = ["VisuAcqEchoTime", "VisuCoreOrientation", "VisuCorePosition", "VisuCoreFrameType"]
    parameters = {
        "VisuVersion": 3,
        "VisuCreatorVersion": "( 65 )\n<6.0.1>",
        "VisuCoreFrameCount": count,
        "VisuCoreDim": 2,
        "VisuCoreSize": [nx, ny],
        "VisuCoreDimDesc": ["spatial"] * 2,
        "VisuCoreExtent": spacing[:2] * (nx, ny),
        "VisuCoreFrameThickness": spacing[2:],
        "VisuCoreOrientation": [(lps[:, :3] / spacing).T.ravel()] * slices,
        "VisuCorePosition": [lps @ (0, 0, k, 1) for k in range(slices)],
        "VisuCoreDataOffs": [0] * count,
        "VisuCoreDataSlope": [2] * count,
        "VisuCoreFrameType": kinds,
        "VisuCoreWordType": "_32BIT_FLOAT",
        "VisuCoreByteOrder": "littleEndian",
        "VisuFGOrderDescDim": len(groups),
        "VisuFGOrderDesc": groups,
        "VisuGroupDepVals": [f"(<{name}>, 0)" for name in dependent],
        "VisuAcqEchoTime": times,
    }
    lines = ["##TITLE=Parameter List", "##JCAMPDX=4.24", "##DATATYPE=Parameter Values"]
    for name, value in parameters.items():
        size = f"( {', '.join(map(str, np.shape(value)))} )\n" * (np.ndim(value) > 0)
        lines.append(f"##${name}={size}{' '.join(map(str, np.ravel(value)))}")
    folder.mkdir(parents=True)
    (folder / "visu_pars").write_text("\n".join([*lines, "##END=", ""]))
    (folder / "2dseq").write_bytes((frames / 2).astype("<f4").tobytes(order="F"))
    return folder / "2dseq"
