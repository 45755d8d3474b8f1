import numpy as np
import pytest
import torch
from builders import difference_db, string_tone
from scipy import fft, signal

from scoreperf.evaluation._partials import MeasuredString, comb_search, first_partials_hz, peakiness
from scoreperf.synthesizer._layers import Tuning
from scoreperf.synthesizer._level import soft_limit
from scoreperf.synthesizer.dsp._convolution import Convolution
from scoreperf.synthesizer.dsp._noise import band_loop_on, band_noise, filtered_noise
from scoreperf.synthesizer.dsp._oscillators import (
    border_table,
    frame_table,
    steady_partials,
    unfold,
)
from scoreperf.synthesizer.dsp._reverb import FeedbackDelayNetwork
from scoreperf.synthesizer.sampled._network import VelocityNetwork, linear_scan
from scoreperf.synthesizer.stn._formulas import TRANSIENT_SAMPLES, beating_envelope, with_phantoms
from scoreperf.synthesizer.stn._parts import dct_basis
from scoreperf.training.piano._tuning_fit import fit_tuning
from scoreperf.training.stn._cents import stiffness_from
from scoreperf.training.stn._separation import separate


@pytest.fixture(autouse=True)
def seeded():
    torch.manual_seed(0)


@pytest.mark.parametrize("first_frame", [0, 360_000], ids=["at the start", "after an hour"])
def test_the_fast_oscillator_and_its_gradient_equal_a_sum_of_sines(first_frame):
    hop, n_frames = 240, 30
    frequency = (0.48 * torch.rand(40, dtype=torch.float64)).requires_grad_()
    amplitude = torch.rand(n_frames + 1, 40, requires_grad=True)
    sample = first_frame * hop + torch.arange(n_frames * hop, dtype=torch.float64)[:, None]
    fast = steady_partials(
        frame_table(frequency, hop), sample[::hop] * frequency, amplitude[:-1], amplitude[1:]
    ).flatten()
    envelope = torch.nn.functional.interpolate(
        amplitude.T[None].double(), n_frames * hop + 1, mode="linear", align_corners=True
    )[0].T[:-1]
    plain = (envelope * torch.sin(2 * torch.pi * sample * frequency)).sum(1)
    assert difference_db(fast.detach().numpy(), plain.detach().numpy()) < -100
    probe = torch.randn(len(fast))
    ours, theirs = (
        torch.autograd.grad((x * probe).sum(), (amplitude, frequency)) for x in (fast, plain)
    )
    for our, their in zip(ours, theirs, strict=True):
        assert difference_db(our.numpy(), their.numpy()) < -80


def test_half_a_window_serves_the_frames_on_both_sides_of_a_border():
    frequency, phase = 0.48 * torch.rand(9, dtype=torch.float64), 6 * torch.rand(9)
    cos, sin = border_table(frequency, 80)
    sample = torch.arange(-79, 80)[:, None]
    plain = (torch.sin(phase + 2 * torch.pi * frequency * sample) * (1 - sample.abs() / 80)).sum(1)
    folded = torch.cat(unfold(phase.sin() @ cos, phase.cos() @ sin))
    assert difference_db(folded.numpy(), plain.numpy()) < -100


def test_a_noise_band_has_its_level_and_its_place_and_no_sound_before_its_cause():
    spectra, bands = torch.zeros(2, 2, 32), band_loop_on(torch.device("cpu"), 32, 60, 24000)
    spectra[1, :, 20] = 0.1
    noise, other = band_noise(bands, spectra, np.repeat([0, 1], [101, 1900]), 1000).numpy()
    assert not noise[:6000].any() and not other[:6000].any()
    assert abs(np.corrcoef(noise, other)[0, 1]) < 0.05
    assert noise[6060:].std() == pytest.approx(0.1, rel=0.05)
    frequency_hz, power = signal.welch(noise, 24000, nperseg=1024)
    assert 3400 < frequency_hz[power.argmax()] < 4100


def test_filtered_noise_follows_its_magnitudes():
    low_only = (torch.arange(33) < 8).float().expand(1, 200, 33)
    frequency, power = signal.welch(filtered_noise(low_only, torch.randn(1, 12800))[0].numpy())
    assert power[frequency < 0.08].mean() == pytest.approx(2, rel=0.2)
    assert power[frequency > 0.2].max() < 1e-3


def streamed(audio, response, cuts):
    convolution = Convolution(response)
    return np.hstack(list(convolution.joined(map(convolution.of, np.split(audio, cuts, 1)))))


def test_streamed_convolution_equals_the_plain_one():
    audio, response = torch.randn(2, 5000).numpy(), torch.randn(2, 300).numpy()
    plain = signal.fftconvolve(audio, response, axes=1)
    assert difference_db(streamed(audio, response, [0, 1, 101, 3101]), plain) < -100


def test_streamed_convolution_mixes_channels_through_a_matrix_of_responses():
    audio, response = torch.randn(2, 5000).numpy(), torch.randn(2, 2, 300).numpy()
    plain = signal.fftconvolve(audio[None], response, axes=2).sum(1)
    assert difference_db(streamed(audio, response, [1700, 3400]), plain) < -100


def test_the_feedback_delay_network_decays_at_its_reverberation_time():
    room = FeedbackDelayNetwork(1, 16000, 2.0)
    with torch.no_grad():
        room.treble_ratio.fill_(8.0)
        energy = room(0)[4000:].square().flip(0).cumsum(0).flip(0)
    assert 10 * (energy[0] / energy[8000]).log10() == pytest.approx(30, abs=7)  # T60 is 1 s


@pytest.mark.parametrize("length_s", [0.001, 0.02, 0.1])
def test_a_very_short_room_is_finite(length_s):
    assert FeedbackDelayNetwork(1, 8000, length_s)(0).isfinite().all()


def test_a_room_of_no_length_is_refused():
    with pytest.raises(ValueError, match="room_s"):
        FeedbackDelayNetwork(1, 8000, 1e-4)


def test_the_limiter_leaves_ordinary_levels_alone_and_never_clips():
    audio = np.linspace(-9, 9, 10001, dtype=np.float32)
    limited = soft_limit(audio)
    assert abs(limited).max() < 0.99 and (np.diff(limited) >= 0).all()
    assert np.array_equal(limited[abs(audio) < 0.7], audio[abs(audio) < 0.7])


@pytest.mark.parametrize(
    ("pitch", "stiffness", "cents"), [(33, 1e-4, -9), (60, 4e-4, 3), (84, 3e-3, 95)]
)
def test_f0_and_stiffness_are_measured_from_a_note(pitch, stiffness, cents):
    tone = string_tone(pitch, 127, 1.5, 24000, stiffness, cents)
    peaks = peakiness([tone], pitch, 24000)
    found = comb_search(peaks, pitch, 130)
    assert 1200 * np.log2(found.f0_hz / 440) - 100 * (pitch - 69) == pytest.approx(cents, abs=1)
    assert found.stiffness == pytest.approx(stiffness, rel=0.05)
    assert stiffness_from(first_partials_hz(peaks, found)) == pytest.approx(stiffness, rel=0.1)


def test_the_tuning_fit_ignores_a_key_that_is_a_semitone_off():
    true, fitted = Tuning(1), Tuning(1)
    true.curve[0, 3] += 0.5
    f0_hz, stiffness = true.strings(0)
    measured = {
        21 + k: MeasuredString(float(f0_hz[k]), float(stiffness[k])) for k in range(0, 88, 3)
    }
    measured[108] = measured[108]._replace(f0_hz=measured[108].f0_hz * 1.06)
    fit_tuning(fitted, 0, measured)
    assert (1200 * (fitted(1) / true(1)).log2()).abs().max() < 8


@pytest.mark.parametrize("n_samples", [1, 32, 33, 5000])
def test_the_parallel_scan_equals_the_recurrence(n_samples):
    decay, inputs = torch.tensor([0.01, 0.5, 0.999]), torch.randn(3, n_samples)
    plain = [signal.lfilter([1], [1, -float(a)], row) for a, row in zip(decay, inputs, strict=True)]
    assert difference_db(linear_scan(decay, inputs).numpy(), np.array(plain)) < -85


@pytest.mark.parametrize("block", ["s6", "lstm"])
def test_the_velocity_network_is_small_and_keeps_silence_silent(block):
    network = VelocityNetwork(block)
    assert 400 < sum(p.numel() for p in network.parameters()) < 900
    assert network(network.features(torch.zeros(500)), -0.5, 0.0).abs().max() < 1e-5


def test_the_dct_is_the_orthonormal_one():
    samples = torch.randn(TRANSIENT_SAMPLES)
    assert (
        difference_db(
            (dct_basis(samples.device) @ samples).numpy(), fft.dct(samples.numpy(), norm="ortho")
        )
        < -90
    )


def test_two_polarisations_beat_and_decay_twice():
    age_s = np.linspace(0, 8, 801)
    beating = beating_envelope(torch.tensor([0.0, -0.2, 0, 0, 1.0])[None, :, None], age_s)[0, :, 0]
    assert beating[100] - beating[50] > 1.4
    double = beating_envelope(torch.tensor([0.0, -3, 4, 0.5, 0])[None, :, None], age_s)[0, :, 0]
    assert double[0] - double[20] == pytest.approx(0.75, abs=0.05)
    assert double[600] - double[700] == pytest.approx(0.5, abs=0.01)


def test_phantom_partials_lie_at_sums_of_transverse_ones():
    assert with_phantoms(torch.arange(1.0, 13))[12:].tolist() == list(range(10, 22))


def test_separation_tells_a_tone_from_a_click():
    tone, click = 0.1 * torch.sin(0.2 * torch.arange(48000)), torch.zeros(48000)
    click[24000] = 5.0
    harmonic, percussive, rest = (part[0] for part in separate((tone + click)[None], 2.0))
    assert difference_db(harmonic[8000:40000].numpy(), tone[8000:40000].numpy()) < -20
    assert percussive[24000] > 4.5
    torch.testing.assert_close(harmonic + percussive + rest, tone + click)
