"""The architectures. Each maps (batch, channel, time) to a log probability for each class and time."""

from collections.abc import Sequence
from itertools import pairwise

import torch
from torch import Tensor, nn


def _convolution(inputs: int, outputs: int, *, stride: int = 1, dilation: int = 1) -> nn.Sequential:
    return nn.Sequential(
        nn.Conv1d(inputs, outputs, 3, stride, dilation, dilation, bias=False), nn.BatchNorm1d(outputs)
    )


class Residual(nn.Module):
    """Two convolutions with batch normalisation, added to their input."""

    def __init__(self, inputs: int, outputs: int, dilation: int = 1) -> None:
        super().__init__()
        self.body = nn.Sequential(
            _convolution(inputs, outputs, dilation=dilation),
            nn.ReLU(True),
            _convolution(outputs, outputs, dilation=dilation),
        )
        self.shortcut = nn.Identity() if inputs == outputs else nn.Conv1d(inputs, outputs, 1)

    def forward(self, x: Tensor) -> Tensor:
        return (self.body(x) + self.shortcut(x)).relu()


class Recurrent(nn.Module):
    """A bidirectional LSTM or GRU, in the layout of the convolutions."""

    def __init__(self, cell: type[nn.LSTM | nn.GRU], inputs: int, hidden: int) -> None:
        super().__init__()
        self.cell = cell(inputs, hidden, bidirectional=True)

    def forward(self, x: Tensor) -> Tensor:
        return self.cell(x.permute(2, 0, 1))[0].permute(1, 2, 0)


class CycleNet(nn.Module):
    """A U-Net from 50 down to 6.25 Hz, with an LSTM at the bottom to follow the rhythm."""

    def __init__(self, inputs: int, widths: Sequence[int] = (40, 56, 72, 96), classes: int = 5) -> None:
        super().__init__()
        self.first = nn.Sequential(
            _convolution(inputs, widths[0]), nn.ReLU(True), Residual(widths[0], widths[0])
        )
        self.down = nn.ModuleList(
            nn.Sequential(_convolution(narrow, wide, stride=2), nn.ReLU(True), Residual(wide, wide, 2))
            for narrow, wide in pairwise(widths)
        )
        self.rhythm = Recurrent(nn.LSTM, widths[-1], widths[-1] // 2)
        self.up = nn.ModuleList(nn.ConvTranspose1d(wide, narrow, 2, 2) for narrow, wide in pairwise(widths))
        self.merge = nn.ModuleList(Residual(width, width) for width in widths[:-1])
        self.last = nn.Conv1d(widths[0], classes, 1)

    def forward(self, x: Tensor) -> Tensor:
        levels = [self.first(x)]
        for down in self.down:
            levels.append(down(levels[-1]))
        x = levels.pop()
        x = x + self.rhythm(x)
        for up, merge in zip(reversed(self.up), reversed(self.merge)):
            x = merge(up(x) + levels.pop())
        return self.last(x).log_softmax(1)


class UNet(nn.Module):
    """The network of Babu 2020, Fig. 3: Renna's U-Net, with residual blocks and batch normalisation."""

    def __init__(
        self, inputs: int = 4, widths: Sequence[int] = (8, 16, 32, 64, 128), classes: int = 4
    ) -> None:
        super().__init__()
        self.encoder = nn.ModuleList(Residual(*pair) for pair in pairwise([inputs, *widths]))
        self.up = nn.ModuleList(nn.ConvTranspose1d(wide, narrow, 2, 2) for narrow, wide in pairwise(widths))
        self.decoder = nn.ModuleList(Residual(2 * width, width) for width in widths[:-1])
        self.last = nn.Conv1d(widths[0], classes, 1)

    def forward(self, x: Tensor) -> Tensor:
        levels: list[Tensor] = []
        for block in self.encoder:
            levels.append(block(nn.functional.max_pool1d(levels[-1], 2) if levels else x))
        x = levels.pop()
        for up, block in zip(reversed(self.up), reversed(self.decoder)):
            x = block(torch.cat([up(x).relu(), levels.pop()], dim=1))
        return self.last(x).log_softmax(1)


def recurrent_classifier(
    cell: type[nn.LSTM | nn.GRU], inputs: int = 4, hidden: int = 32, classes: int = 4
) -> nn.Module:
    """Return one of Babu 2020's two rivals, whose sizes the paper does not give."""
    return nn.Sequential(Recurrent(cell, inputs, hidden), nn.Conv1d(2 * hidden, classes, 1), nn.LogSoftmax(1))
