"""Mock ParaVision folders, written by stepping through the scanner's loops."""

import numpy as np


def parameter_file(**values):
    def entry(name, value):
        if np.ndim(value):
            value = f"( {', '.join(map(str, np.shape(value)))} )\n{' '.join(map(str, np.ravel(value)))}"
        return f"##${name}={value}\n"

    entries = "".join(entry(name, value) for name, value in values.items() if value is not None)
    return f"##TITLE=Parameter List\n##JCAMPDX=4.24\n##DATATYPE=Parameter Values\n{entries}##END=\n"


def write_bruker(folder, kspace, *, steps=None, order=None, train=1, groups=(), job=False, acqp=None, method=None):
    """Write (repetition, object, coil, z, y, x) k-space of whole numbers, with pixels of 0.5 mm.

    `steps` are the lines as acquired, counted from k = 0, and `order` the objects. `groups` are the (size, name) of
    the scanner's images, fastest first. With `job`, the samples are stored as by ParaVision 360.
    """
    repetitions, objects, coils, nz, ny, nx = kspace.shape
    steps = np.arange(ny) - ny // 2 if steps is None else np.array(steps)
    order = list(range(objects)) if order is None else order
    matrix = [nx, ny, nz] if nz > 1 else [nx, ny]
    acqp = {
        "ACQ_dim": len(matrix),
        "ACQ_dim_desc": ["Spatial"] * len(matrix),
        "ACQ_size": [1024, 1] if job else [2 * nx, len(steps), nz][: len(matrix)],
        "ACQ_jobs": f"( 1 )\n({2 * nx}, 9, 18, 7776, 101, 74626.8, 2592, 1, <job0>)" if job else None,
        "ACQ_sw_version": "( 65 )\n<PV-360.3.6>" if job else "( 65 )\n<PV 6.0.1>",
        "ACQ_word_size": "_32_BIT",
        "GO_raw_data_format": None if job else "GO_32BIT_SGN_INT",
        "GO_block_size": None if job else "Standard_KBlock_Format",
        "BYTORDA": "little",
        "NI": objects,
        "NR": repetitions,
        "NSLICES": 1,
        "ACQ_phase_factor": train,
        "ACQ_obj_order": order,
        "ACQ_patient_pos": "Head_Prone",
        "ACQ_grad_matrix": np.eye(3)[None],
        "ACQ_fov": np.divide(matrix, 20),
        "ACQ_slice_thick": 1,
        "ACQ_repetition_time": [8],
    } | (acqp or {})
    method = {
        "Method": "<Bruker:FLASH>",
        "PVM_Matrix": matrix,
        "PVM_Fov": np.divide(matrix, 2),
        "PVM_EncSteps1": steps,
        "PVM_EncSteps2": np.arange(nz) - nz // 2,
        "PVM_EncNReceivers": coils,
        "PVM_EchoPosition": 50,
    } | (method or {})
    blocks = []
    for repetition, z in np.ndindex(repetitions, nz):
        for shot in steps.reshape(-1, train):
            for index in order:
                for step in shot:
                    readout = kspace[repetition, index, :, z, step + ny // 2]
                    content = np.stack([readout.real, readout.imag], axis=-1).round().astype("<i4").tobytes()
                    blocks.append(content if job else content + bytes(-len(content) % 1024))
    (folder / "pdata" / "1").mkdir(parents=True, exist_ok=True)
    (folder / ("rawdata.job0" if job else "fid")).write_bytes(b"".join(blocks))
    (folder / "acqp").write_text(parameter_file(**acqp))
    (folder / "method").write_text(parameter_file(**method))
    if groups:
        listed = " ".join(f"({size}, <FG_{name}>, <>, 0, 0)" for size, name in groups)
        (folder / "pdata" / "1" / "visu_pars").write_text(
            parameter_file(VisuFGOrderDesc=f"( {len(groups)} )\n{listed}")
        )
    return folder
