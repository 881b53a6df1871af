"""Configs that extend another."""

import pytest
import yaml
from support import TINY_RUN, assert_refused

from timepoint.storage.configs import config_path, with_bases


def test_bases_come_first():
    base, synthetic, default = with_bases(config_path("default"))
    assert base == str(config_path("pretrain")) and yaml.safe_load(synthetic)["trainer"]["max_steps"] == 8000
    assert yaml.safe_load(default) == {"seed_everything": 1, "data": {"sets": "finetune", "real_share": 0.2}}


@pytest.mark.parametrize(("base", "file"), [("paper", "paper.yaml"), ("base.yml", "base.yml")])
def test_a_base_beside_a_config_beats_a_shipped_one(saved, base, file):
    saved("extends: paper\nname: beside", file)
    mine = saved(f"extends: {base}\nname: mine", "mine.yaml")
    assert with_bases(mine) == [str(config_path("paper")), "name: beside\n", "name: mine\n"]


@pytest.mark.parametrize(("base", "words"), [("b", "extends itself"), ("absent", "no config file absent")])
def test_a_bad_base_is_named(cli, saved, base, words):
    saved("extends: a", "b.yaml")
    assert_refused(cli("fit", "--config", saved(f"extends: {base}", "a.yaml")), words)


def test_a_run_keeps_every_setting_and_needs_no_base_to_resume(cli, saved, tmp_path):
    base = saved("extends: pretrain\nmodel: {warmup: 0.5}\ndata: {pairs: {crop: 0.3}}", "base.yaml")
    mine = saved("extends: base\ndata: {pairs: {drift: 0.1}}", "mine.yaml")
    short = "--trainer.val_check_interval", "1", "--wandb.mode", "disabled"
    assert cli("fit", "--config", mine, *TINY_RUN, *short, "--trainer.max_steps", "1")[0] == 0
    config = yaml.safe_load((tmp_path / "runs/mine/latest/config.yaml").read_text())
    pairs = config["data"]["pairs"]
    assert (config["model"]["warmup"], pairs["crop"], pairs["drift"], pairs["noise"]) == (0.5, 0.3, 0.1, 0.06)
    base.unlink()
    assert cli("fit", "--ckpt_path", "last", "--trainer.max_steps", "2")[0] == 0
