"""The picture of a model that follows a load path."""

import torch
from matplotlib.figure import Figure
from typing_extensions import override

from lightning_pefno.errors import InputError
from lightning_pefno.mechanics.tensors import relative_l2
from lightning_pefno.nn import Output
from lightning_pefno.report.fields import png_of, symbol
from lightning_pefno.training.batch import Batch, paired_frames
from lightning_pefno.training.metrics import divergence_rms

from .pictures import SamplePictures


class PathCurves(SamplePictures):
    """The mean stress, the field's error and its divergence in each frame of the load path."""

    @override
    def draw(self, batch: Batch, output: Output, caption: str) -> dict[str, bytes]:
        if (paths := paired_frames(output, batch)) is None:
            raise InputError("PathCurves needs data with frames, and the backbone LocalOperator")
        P_out, P_dat = (path.P[0] for path in paths)
        figure, frames = Figure((11, 3.4), layout="constrained"), range(1, len(P_dat) + 1)
        curve, error, balance = figure.subplots(1, 3)
        means = [P.flatten(3).mean(3).flatten(1).cpu() for P in (P_dat, P_out)]
        for colour, k in enumerate(means[0].abs().amax(0).argsort(descending=True)[:4].tolist()):
            curve.plot(frames, means[0][:, k], f"C{colour}-", label=symbol(*divmod(k, 3)))
            curve.plot(frames, means[1][:, k], f"C{colour}o", fillstyle="none")
        curve.set(title="Lines: data. Circles: prediction", ylabel="Mean stress, MPa")
        error.plot(frames, 100 * relative_l2(P_out, P_dat).cpu(), "o-")
        error.set(title="Error of the stress field", ylabel="Relative L2 error, %", ylim=(0, None))
        for name, P in ("data", P_dat), ("prediction", P_out):
            rms = divergence_rms(P, batch.cell).clamp(min=torch.finfo(P.dtype).eps ** 2)
            balance.semilogy(frames, rms.cpu(), "o-", label=name)
        jump = float(P_dat.abs().max()) * max(batch.cell.grid.shape) or 1.0
        balance.set(title="Divergence", ylabel="RMS, MPa/l", ylim=(1e-9 * jump, 0.1 * jump))
        for axes in curve, error, balance:
            axes.set_xlabel("Frame")
        curve.legend()
        balance.legend()
        figure.suptitle(caption)
        return {"path/curves": png_of(figure)}
