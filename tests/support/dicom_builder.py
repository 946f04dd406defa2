"""Images saved as classic or enhanced DICOM, with a patient's name in every file."""

import numpy as np
from pydicom import Dataset, uid
from pydicom.dataset import FileMetaDataset

PATIENT = "Anonymous^Phantom"
COMPONENTS = {"M": "MAGNITUDE", "P": "PHASE"}


def dataset(**tags):
    result = Dataset()
    result.update(tags)
    return result


def frames(stored, to_world, part="M", echo_times=(70,)):
    """The pixels and tags of each slice of `stored` (x, y, z, echoes), in a Siemens scanner's 12 bits."""
    lps = np.diag([-1, -1, 1]) @ to_world[:3]
    spacing = np.linalg.norm(lps[:, :3], axis=0)
    for echo, time in enumerate(echo_times):
        for k in range(stored.shape[2]):
            yield (
                np.reshape(stored, (*stored.shape[:3], -1))[:, :, k, echo].T.astype("<u2"),
                {
                    "ImageType": ["ORIGINAL", "PRIMARY", part, "ND"],
                    "ImagePositionPatient": (lps @ [0, 0, k, 1]).round(5).tolist(),
                    "ImageOrientationPatient": (lps[:, :2] / spacing[:2]).T.ravel().round(8).tolist(),
                    "PixelSpacing": spacing[1::-1].round(6).tolist(),
                    "SliceThickness": 3,
                    "EchoTime": time,
                    "EchoNumbers": echo + 1,
                    "RescaleSlope": 2 if part == "P" else 1,
                    "RescaleIntercept": -4096 if part == "P" else 0,
                },
            )


def save_classic(folder, slices, series=1, **tags):
    folder.mkdir(exist_ok=True, parents=True)
    for number, (pixels, own) in enumerate(slices, 1):
        file = _file(pixels[None], uid.MRImageStorage, series, InstanceNumber=number, **own | tags)
        file.save_as(folder / f"{series}-{number * 37 % 101}", enforce_file_format=True)  # names in no order
    return folder


def save_enhanced(folder, slices):
    folder.mkdir(exist_ok=True)
    pixels, tags = zip(*slices, strict=True)

    def group(own, *keys, **more):
        return [dataset(**{key: own[key] for key in keys}, **more)]

    shared = dataset(
        PixelMeasuresSequence=group(tags[0], "PixelSpacing", "SliceThickness"),
        PlaneOrientationSequence=group(tags[0], "ImageOrientationPatient"),
    )
    each = [
        dataset(
            MREchoSequence=group(own, EffectiveEchoTime=float(own["EchoTime"])),
            MRImageFrameTypeSequence=group(own, ComplexImageComponent=COMPONENTS[own["ImageType"][2]]),
            PlanePositionSequence=group(own, "ImagePositionPatient"),
            PixelValueTransformationSequence=group(own, "RescaleSlope", "RescaleIntercept"),
        )
        for own in tags
    ]
    groups = {"SharedFunctionalGroupsSequence": [shared], "PerFrameFunctionalGroupsSequence": each}
    file = _file(np.array(pixels), uid.EnhancedMRImageStorage, 1, NumberOfFrames=len(each), **groups)
    file.save_as(folder / "IM1", enforce_file_format=True)
    return folder / "IM1"


def _file(pixels, kind, series, **tags):
    file = dataset(
        SOPClassUID=kind,
        SOPInstanceUID=uid.generate_uid(),
        SeriesInstanceUID=f"2.25.{series}",
        StudyInstanceUID="2.25.100",
        SeriesNumber=series,
        Modality="MR",
        Manufacturer="SIEMENS",
        PatientName=PATIENT,
        Rows=pixels.shape[1],
        Columns=pixels.shape[2],
        SamplesPerPixel=1,
        PhotometricInterpretation="MONOCHROME2",
        BitsAllocated=16,
        BitsStored=12,
        HighBit=11,
        PixelRepresentation=0,
        PixelData=pixels.tobytes(),
    )
    file.update(tags)
    file.file_meta = FileMetaDataset()
    file.file_meta.TransferSyntaxUID = uid.ExplicitVRLittleEndian
    return file
