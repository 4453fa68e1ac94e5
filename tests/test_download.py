"""Fetching and adding, against a server of our own that holds made-up records."""

import hashlib
import io
import threading
import zipfile
from collections import Counter
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import scipy.io
import soundfile

from pcglib.cli import main
from pcglib.datasets import Corpus, corpus, download, inventory
from pcglib.datasets.sources import layout


def digest(content):
    return hashlib.sha256(content).hexdigest()


def wav(seed):
    soundfile.write(
        file := io.BytesIO(), np.random.default_rng(seed).normal(0, 0.1, 4000), 2000, format="WAV"
    )
    return file.getvalue()


def zipped(members):
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return file.getvalue()


@pytest.fixture
def world(tmp_path, monkeypatch):
    states = np.array([[1, "S2"], [200, "diastole"], [900, "S1"], [1100, "systole"]], object)
    scipy.io.savemat(mat := io.BytesIO(), {"state_ans": states})
    labels = {
        f"annotations/hand_corrected/training-a_StateAns/a000{n}_StateAns.mat": mat.getvalue() for n in (1, 2)
    }
    files = {
        f"circor-heart-sound/training_data/{n}_AV.{kind}": content
        for n in (1, 2, 3, 4)
        for kind, content in (("wav", wav(n)), ("tsv", b"0\t0.1\t1\n"))
    }
    sums = "".join(f"{digest(content)} {name.partition('/')[2]}\n" for name, content in files.items())
    files["circor-heart-sound/SHA256SUMS.txt"] = sums.encode()
    files["challenge-2016/training-a/a0001.wav"] = wav(5)
    files["challenge-2016/annotations.zip"] = zipped(
        labels | {"annotations/springer_alg/a0001_StateAns0.mat": b"x"}
    )
    files["challenge-2016/training.zip"] = zipped(
        {"training-a/a0001.wav": wav(5), "training-a/a0002.wav": wav(6), "../out.wav": b"x"}
    )
    rows = []
    for dataset, record in (
        ("circor", "1_AV"),
        ("circor", "2_AV"),
        ("circor", "3_AV"),
        ("challenge-2016", "a0001"),
    ):
        audio, annotation = layout(dataset, record)
        rows.append(
            (
                dataset,
                record,
                audio,
                annotation,
                digest(files[audio]),
                digest(files[annotation]) if annotation in files else "",
            )
        )
    rows += [
        ("michigan", "07", "michigan/07 Apex.mp3", "", digest(b"michigan"), ""),
        ("pascal", "normal__1", "pascal/set_a/normal__1.wav", "pascal/set_a_timing.csv", digest(wav(7)), ""),
        *(
            (name, "x", f"{name}/x.wav", "", digest(wav(8)), "")
            for name in ("fsdd", "washington", "hls-cmds")
        ),
    ]
    listing = pd.DataFrame(
        rows, columns=["dataset", "record", "audio", "annotation", "sha256", "annotation_sha256"]
    )
    listing = listing.assign(subject="s", group="g", split="test").set_index(
        (listing.dataset + "/" + listing.record).rename("name")
    )
    monkeypatch.setattr(corpus, "_listing", lambda: listing)
    monkeypatch.setattr(
        download, "ARCHIVES", {name: digest(files[f"challenge-2016/{name}"]) for name in download.ARCHIVES}
    )
    monkeypatch.setattr("pooch.core.time.sleep", lambda _: None)
    asked, drops = Counter(), Counter()

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            name = self.path[1:]
            asked[name] += 1
            if name not in files:
                return self.send_error(404)
            self.send_response(200)
            self.send_header("Content-Length", str(len(files[name])))
            self.end_headers()
            self.wfile.write(files[name][: 100 if asked[name] <= drops[name] else None])

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        options = ["--data", str(tmp_path / "data"), "--mirror", f"http://127.0.0.1:{server.server_port}"]
        yield SimpleNamespace(
            files=files,
            asked=asked,
            drops=drops,
            folder=tmp_path / "data",
            fetch=lambda *more: main(["data", "fetch", *more, *options]),
        )
        server.shutdown()


def held(folder):
    return sorted(path.name for path in folder.rglob("*") if path.is_file())


def test_the_listed_records_arrive_once_and_load(world, capsys):
    assert world.fetch("circor", "challenge-2016") == 0
    assert "ODC-By" in (printed := capsys.readouterr().out) and "open.umich.edu" in printed
    assert inventory.status(world.folder).verified[["circor", "challenge-2016", "michigan"]].tolist() == [
        3,
        1,
        0,
    ]
    assert Corpus(world.folder).load("challenge-2016/a0001").truth.sounds.tolist() == [
        [899 / 2000, 1099 / 2000, 1]
    ]
    assert Corpus(world.folder).load("michigan/07").simulated
    assert world.fetch("circor", "challenge-2016") == 0 and set(world.asked.values()) == {1}


def test_all_gets_the_whole_sets_and_the_loader_reads_them(world, tmp_path):
    assert world.fetch("circor", "challenge-2016", "--all") == 0
    assert all(
        len(Corpus(world.folder).load(name).truth.sounds) == 1
        for name in ("circor/4_AV", "challenge-2016/a0002")
    )
    assert "out.wav" not in held(tmp_path)


@pytest.mark.parametrize(
    ("fault", "cause"), [("checksum", "checksum"), ("404", "answered 404"), ("drop", "connection failed")]
)
def test_a_failure_is_named_keeps_no_partial_file_and_the_next_run_resumes(world, capsys, fault, cause):
    name = "circor-heart-sound/training_data/2_AV.wav"
    good = world.files.pop(name)
    if fault != "404":
        world.files[name], world.drops[name] = good if fault == "drop" else b"wrong", 3 * (fault == "drop")
    assert world.fetch("circor") == 1
    assert any("2_AV.wav" in line and cause in line for line in capsys.readouterr().err.splitlines())
    assert held(world.folder) == ["1_AV.tsv", "1_AV.wav", "2_AV.tsv", "3_AV.tsv", "3_AV.wav"]
    world.files[name] = good
    assert world.fetch("circor") == 0 and world.asked[name.replace("2_", "1_")] == 1
    assert inventory.status(world.folder).verified["circor"] == 3


def test_one_dropped_connection_is_retried_and_a_spoiled_file_is_fetched_again(world):
    name = "circor-heart-sound/training_data/1_AV.wav"
    world.drops[name] = 1
    assert world.fetch("circor") == 0 and world.asked[name] == 2
    (world.folder / name).write_bytes(b"spoiled")
    assert inventory.status(world.folder).loc["circor", ["present", "verified"]].tolist() == [3, 2]
    assert world.fetch("circor") == 0 and (world.folder / name).read_bytes() == world.files[name]


def test_add_knows_files_by_checksum_or_name_in_nested_archives(world, tmp_path, capsys):
    inner = zipped({"Atraining_normal/1.wav": wav(7), "set_a_timing.csv": b"fname,cycle,sound,location\n"})
    (tmp_path / "download.zip").write_bytes(zipped({"inner.zip": inner, "07_other_name.mp3": b"re-encoded"}))
    assert main(["data", "add", str(tmp_path / "download.zip"), "--data", str(world.folder)]) == 0
    assert "07 Apex.mp3 was known by its name, but differs" in capsys.readouterr().err
    assert held(world.folder) == ["07 Apex.mp3", "normal__1.wav", "set_a_timing.csv"]
    (tmp_path / "broken.zip").write_bytes(inner[:60])
    assert main(["data", "add", str(tmp_path / "broken.zip"), "--data", str(world.folder)]) == 2
    assert "broken.zip is not a whole" in capsys.readouterr().err
