import numpy as np
import pytest

from timepoint import audio
from timepoint.audio.spectra import mel_centres
from timepoint.audio.stretching import stretched


def tone(hertz, rate, seconds=0.5):
    return np.sin(2 * np.pi * hertz * np.arange(round(seconds * rate)) / rate)


@pytest.mark.parametrize("rate", [8000, 11025, 44100])
def test_mel_has_the_same_bands_and_times_at_every_rate(rate):
    frames, times = audio.mel(np.r_[tone(500, rate), tone(2000, rate)], rate)
    model, _ = audio.mel(np.r_[tone(500, 16000), tone(2000, 16000)], 16000)
    assert frames.shape == (48, len(times)) and times[50] == pytest.approx(0.5)
    np.testing.assert_allclose(mel_centres(rate)[frames[:, [20, 80]].argmax(axis=0)], [500, 2000], rtol=0.06)
    np.testing.assert_allclose(frames[:, [20, 80]].max(axis=0), model[:, [20, 80]].max(axis=0), atol=0.5)
    assert np.ptp(frames[len(mel_centres(rate)) :], axis=1).sum() == 0


def test_a_click_is_in_the_frame_of_its_time_and_stereo_is_mixed_down():
    sound = np.zeros((2, 22050 * 3))
    sound[1, round(2.5 * 22050)] = 1
    frames, times = audio.mel(sound, 22050)
    assert times[frames.sum(axis=0).argmax()] == pytest.approx(2.5)


def test_chroma_names_the_note_in_any_octave():
    for hertz, note in (261.6, 0), (1046.5, 0), (392, 7), (123.5, 11):
        assert audio.chroma(tone(hertz, 16000), 16000)[0][:, 25].argmax() == note


def test_cepstra_ignore_the_gain_and_silence_at_the_ends():
    sound = np.r_[tone(300, 16000), tone(900, 16000)] * np.hanning(16000)
    plain, padded, other = (
        audio.cepstra(audio.mel(one, 16000)[0]) for one in (sound, np.pad(sound / 9, 3200), sound[::-1])
    )
    assert np.abs(plain - padded).mean() < np.abs(plain - other).mean() / 100


def test_silence_and_bad_input():
    for transform in audio.mel, audio.chroma:
        assert np.isfinite(audio.cepstra(transform(np.zeros(10), 8000)[0])).all()
        with pytest.raises(ValueError, match="rate must be"):
            transform(np.zeros(100), 0)
        with pytest.raises(ValueError, match="transpose"), pytest.warns(UserWarning):
            transform(np.zeros((8000, 2)), 8000)


@pytest.mark.parametrize("pace", [0.6, 1, 1.7])
def test_stretching_keeps_the_pitch_and_the_loudness(pace):
    sound = np.r_[tone(440, 16000), tone(700, 16000)][None]
    (moved,) = stretched(sound, 16000, round(15999 / pace), lambda samples: samples * pace)
    for part, hertz in zip(np.array_split(moved, 2), (440, 700), strict=True):
        assert np.abs(np.fft.rfft(part, 16000)).argmax() == pytest.approx(hertz, abs=2)
        assert part[500:-500].std() == pytest.approx(0.5**0.5, rel=0.02)
    assert pace != 1 or np.allclose(moved, sound[0, :15999])
