"""The architectures. Each maps (batch, channel, time) to a log probability for each class and time.

Inside the U-Nets a signal is an image one row high, because only images have the fast channels-last layout.
"""

from itertools import pairwise

import torch
from torch import Tensor, nn


def _convolution(inputs: int, outputs: int, *, stride: int = 1, dilation: int = 1) -> nn.Sequential:
    convolution = nn.Conv2d(inputs, outputs, (1, 3), (1, stride), (0, dilation), (1, dilation), bias=False)
    return nn.Sequential(convolution, nn.BatchNorm2d(outputs))


def _upsampling(widths: tuple[int, ...]) -> nn.ModuleList:
    """Return the transposed convolutions that lead from each level of a U-Net to the one above."""
    return nn.ModuleList(
        nn.ConvTranspose2d(wide, narrow, (1, 2), (1, 2)) for narrow, wide in pairwise(widths)
    )


def _as_rows(x: Tensor) -> Tensor:
    return x.unsqueeze(2).contiguous(memory_format=torch.channels_last)


class Residual(nn.Module):
    """Two convolutions with batch normalisation, added to their input."""

    def __init__(self, inputs: int, outputs: int, dilation: int = 1) -> None:
        super().__init__()
        self.body = nn.Sequential(
            _convolution(inputs, outputs, dilation=dilation),
            nn.ReLU(True),
            _convolution(outputs, outputs, dilation=dilation),
        )
        self.shortcut = nn.Identity() if inputs == outputs else nn.Conv2d(inputs, outputs, 1)

    def forward(self, x: Tensor) -> Tensor:
        return (self.body(x) + self.shortcut(x)).relu()


class Recurrent(nn.Module):
    """A bidirectional LSTM or GRU, in the layout of the convolutions."""

    def __init__(self, cell: type[nn.LSTM | nn.GRU], inputs: int, hidden: int) -> None:
        super().__init__()
        self.cell = cell(inputs, hidden, bidirectional=True)

    def forward(self, x: Tensor) -> Tensor:
        return self.cell(x.permute(2, 0, 1))[0].permute(1, 2, 0)


class _Echo(nn.Module):
    """Finds the lags at which the signal repeats, and shows each frame what happened one such lag away.

    It is an autocorrelation of learnt features, so it measures rhythm whatever the timbre.
    """

    REACH, WINDOW = 25, 63  # frames at 12.5 Hz: the longest lag is 2 s, and a match is averaged over 5 s

    def __init__(self, width: int, keys: int = 16, values: int = 32) -> None:
        super().__init__()
        self.keys, self.values = nn.Linear(width, keys), nn.Linear(width, values)
        self.preference = nn.Parameter(-8.0 * (torch.arange(-self.REACH, self.REACH + 1).abs() < 3))
        self.sharpness = nn.Parameter(torch.tensor(2.0))
        self.last = nn.Linear(values + 2 * self.REACH + 1, width)

    def forward(self, x: Tensor) -> Tensor:
        frames = x.squeeze(2).transpose(1, 2)
        batch, length, lags = frames.shape[0], frames.shape[1], 2 * self.REACH + 1
        time = torch.arange(length, dtype=torch.float32)
        near = ((time[:, None] - time).abs() <= self.WINDOW // 2).float()
        average = near / near.sum(1, keepdim=True)
        keys = self.keys(frames)
        keys = keys - average @ keys
        keys = keys * (average @ keys.square().sum(2, keepdim=True) + 1e-3).rsqrt()
        margins = (0, 0, self.REACH, self.REACH)
        products = keys @ nn.functional.pad(keys, margins).transpose(1, 2)
        # Reading a matrix with rows one place longer turns its diagonals, the lags, into columns.
        by_lag = nn.functional.pad(products.flatten(1), (0, length)).reshape(batch, length, -1)[..., :lags]
        match = average @ by_lag
        weights = (match * self.sharpness.exp() + self.preference).softmax(2).to(match.dtype)
        by_time = nn.functional.pad(weights, (0, length)).flatten(1)[:, :-length].reshape(batch, length, -1)
        echoes = by_time @ nn.functional.pad(self.values(frames), margins)
        return x + self.last(torch.cat([echoes, match], 2)).transpose(1, 2).unsqueeze(2)


class CycleNet(nn.Module):
    """A U-Net from 50 down to 6.25 Hz. An autocorrelation at 12.5 Hz and an LSTM at the bottom follow the rhythm."""

    def __init__(self, inputs: int) -> None:
        super().__init__()
        widths = (48, 64, 80, 96)

        def stage(narrow: int, wide: int, stride: int) -> nn.Sequential:
            entry = _convolution(narrow, wide, stride=stride)
            return nn.Sequential(entry, nn.ReLU(True), Residual(wide, wide, stride))

        self.first = stage(inputs, widths[0], 1)
        stages = [stage(narrow, wide, 2) for narrow, wide in pairwise(widths)]
        stages[1].append(_Echo(widths[2]))
        self.down = nn.ModuleList(stages)
        self.rhythm = Recurrent(nn.LSTM, widths[-1], widths[-1] // 2)
        self.up = _upsampling(widths)
        self.merge = nn.ModuleList(Residual(width, width) for width in widths[:-1])
        self.last = nn.Conv2d(widths[0], 5, 1)  # the four states, and no heart

    def forward(self, x: Tensor) -> Tensor:
        levels = [self.first(_as_rows(x))]
        for down in self.down:
            levels.append(down(levels[-1]))
        x = levels.pop()
        x = x + self.rhythm(x.squeeze(2)).unsqueeze(2)
        for up, merge in zip(reversed(self.up), reversed(self.merge)):
            x = merge(up(x) + levels.pop())
        return self.last(x).squeeze(2).float().log_softmax(1)


class UNet(nn.Module):
    """The network of Babu 2020, Fig. 3: Renna's U-Net, with residual blocks and batch normalisation."""

    def __init__(self) -> None:
        super().__init__()
        widths = (8, 16, 32, 64, 128)
        self.encoder = nn.ModuleList(Residual(*pair) for pair in pairwise([4, *widths]))  # four envelograms
        self.up = _upsampling(widths)
        self.decoder = nn.ModuleList(Residual(2 * width, width) for width in widths[:-1])
        self.last = nn.Conv2d(widths[0], 4, 1)
        for weight in self.parameters():
            if weight.ndim == 4:
                weight.data = weight.data.contiguous(memory_format=torch.channels_last)

    def forward(self, x: Tensor) -> Tensor:
        levels: list[Tensor] = []
        for block in self.encoder:
            levels.append(block(nn.functional.max_pool2d(levels[-1], (1, 2)) if levels else _as_rows(x)))
        x = levels.pop()
        for up, block in zip(reversed(self.up), reversed(self.decoder)):
            x = block(torch.cat([up(x).relu(), levels.pop()], dim=1))
        return self.last(x).squeeze(2).log_softmax(1)


def recurrent_classifier(cell: type[nn.LSTM | nn.GRU]) -> nn.Module:
    """Return one of Babu 2020's two rivals. The paper gives no size, so it has 32 units in each direction."""
    return nn.Sequential(Recurrent(cell, 4, 32), nn.Conv1d(2 * 32, 4, 1), nn.LogSoftmax(1))
