"""From keys and pedals to strikes, and to how long the damper has touched each one."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from scoreperf.music import SUSTAIN, UNA_CORDA, Notes, Pedals
from scoreperf.music._keyboard import LAST_RING_S, key_free_s
from scoreperf.music._types import HIGHEST_KEY, LOWEST_KEY, Floats, Ints
from scoreperf.synthesizer.strikes._clock import LONGEST_STRIKE_S
from scoreperf.synthesizer.strikes._restrikes import following_strikes, restrikes

FIRST_UNDAMPED_PITCH = 89
HAS_DAMPER = np.arange(LOWEST_KEY, HIGHEST_KEY + 1) < FIRST_UNDAMPED_PITCH  # by key
RESTRIKE_NEPERS_PER_S = 20.0  # how fast a string's old motion gives way to a new strike
# Below the first pedal value dampers rest on the strings; above the second they are clear.
_HALF_PEDAL = (24, 72)
_SILENT_NEPERS = 7.0
# How long a free string takes to fall by about 55 dB.
_RING_PITCHES = (LOWEST_KEY, 60, FIRST_UNDAMPED_PITCH)
_RING_S = (25.0, 15.0, 6.0)
REPEAT_S = 5.0  # within which an ear can compare two strikes
# What the soft pedal takes: a share of the velocity, and nepers besides. A lifelike piano loses as
# much by velocity alone, or its tone would be that of a louder note.
_SOFTENING = (0.1, 0.17)
_LIFELIKE_SOFTENING = (0.18, 0.0)
# Libraries hold no softer notes, so below this velocity the tone stays and only the level falls.
SOFTEST_TONE = 20


def typical_damping() -> Floats:
    """Nepers a second that a resting damper takes from each key's fundamental [88]."""
    return np.interp(
        np.arange(LOWEST_KEY, HIGHEST_KEY + 1), [21, 45, 65, 88], [7.0, 11.0, 15.0, 19.0]
    )


def tone_and_log_gain(velocity: Floats) -> tuple[Floats, Floats]:
    """For MIDI velocities [N], the one whose tone is played, and its gain in nepers."""
    tone = np.maximum(velocity, SOFTEST_TONE)
    return tone, np.log(np.maximum(velocity, 0.5) / tone)


@dataclass(frozen=True)
class Strikes:
    """Parallel arrays [N], with the sustain pedal's history.

    Attributes:
        key: 0 to 87.
        velocity: 0 to 1; the soft pedal lowers it, which also darkens the tone.
        dullness: 0 to 1, how far the una corda dulls the tone besides.
        free_s: When neither finger nor sostenuto holds the damper any longer.
        is_repeat: Whether its key was struck a few seconds before.
        replaced_s: When it begins to give way, to a later strike of its key or to the end.
        end_s: When the strike has become inaudible.
        pedal_s, contact_s: [M]; the seconds of full damper contact that have added up by then.
    """

    key: Ints
    velocity: Floats
    log_gain: Floats
    dullness: Floats
    onset_s: Floats
    free_s: Floats
    is_repeat: NDArray[np.bool_]
    replaced_s: Floats
    end_s: Floats
    pedal_s: Floats
    contact_s: Floats

    @classmethod
    def of(cls, notes: Notes, pedals: Pedals, damping: Floats, lifelike: bool) -> "Strikes":
        """Strikes of playable notes on the keyboard; `damping` [88] is in nepers a second."""
        key = notes.pitch - LOWEST_KEY
        onset_s = notes.onset_s
        last_release_s = notes.release_s.max(initial=0.0)
        pedal_s, contact_s = damper_contact(pedals, last_release_s)

        def contact_by(time_s: Floats) -> Floats:
            return np.interp(time_s, pedal_s, contact_s)

        following = following_strikes(notes)
        has_damper = HAS_DAMPER[key]
        free_s = np.minimum(key_free_s(notes, pedals), pedal_s[-1])
        replaced_s, free_s = restrikes(notes, following, free_s, has_damper, contact_by)
        enough_s = contact_by(free_s) + _SILENT_NEPERS / damping[key]
        damped_s = np.interp(enough_s, contact_s, pedal_s)

        # What no damper ever stops is faded when it has grown faint, and the top keys always are.
        faint_s = onset_s + np.interp(notes.pitch, _RING_PITCHES, _RING_S)
        is_stopped = has_damper & (damped_s < onset_s + LONGEST_STRIKE_S)
        rings_until_s = np.where(is_stopped, damped_s, np.minimum(damped_s, faint_s))
        last_s = rings_until_s.max(initial=last_release_s + LAST_RING_S)
        replaced_s = np.minimum(replaced_s, np.where(has_damper, last_s, faint_s.clip(max=last_s)))
        end_s = replaced_s + _SILENT_NEPERS / RESTRIKE_NEPERS_PER_S
        end_s = np.where(has_damper, np.minimum(end_s, damped_s), end_s)

        is_repeat = np.zeros(len(key), bool)
        is_repeat[following[(following >= 0) & (onset_s[following] < onset_s + REPEAT_S)]] = True
        soft = pedals.value_at(UNA_CORDA, onset_s) / 127
        soft_share, soft_nepers = _LIFELIKE_SOFTENING if lifelike else _SOFTENING
        velocity = notes.velocity * (1 - soft_share * soft)
        log_gain = np.zeros(len(key))
        if lifelike:
            velocity, log_gain = tone_and_log_gain(velocity)
        return cls(
            key=key,
            velocity=velocity / 127,
            log_gain=log_gain - soft_nepers * soft,
            dullness=soft * lifelike,
            onset_s=onset_s,
            free_s=free_s,
            is_repeat=is_repeat,
            replaced_s=replaced_s,
            end_s=np.minimum(end_s, onset_s + LONGEST_STRIKE_S),
            pedal_s=pedal_s,
            contact_s=contact_s,
        )

    def sounding(self, start_s: float, stop_s: float) -> Ints:
        return np.flatnonzero((self.onset_s < stop_s) & (self.end_s > start_s))

    def damped_s(self, strike: Ints, time_s: Floats) -> Floats:
        """Seconds of full contact that each strike [R] has had by each time [R]."""
        now, then = (
            np.interp(t, self.pedal_s, self.contact_s) for t in (time_s, self.free_s[strike])
        )
        return np.maximum(now - then, 0.0)

    def log_fade(self, strike: Ints, time_s: Floats) -> Floats:
        """The gain [R], in nepers, from the soft pedal and from a later strike of the key."""
        replaced_for_s = np.maximum(time_s - self.replaced_s[strike], 0.0)
        return self.log_gain[strike] - RESTRIKE_NEPERS_PER_S * replaced_for_s


def damper_contact(pedals: Pedals, last_release_s: float) -> tuple[Floats, Floats]:
    """Times [M], and the seconds of full contact that the sustain pedal has allowed by each."""
    until_s = last_release_s + LONGEST_STRIKE_S + LAST_RING_S  # nothing rings any later
    moves_s = pedals.time_s[(pedals.controller == SUSTAIN) & (pedals.time_s < until_s)]
    time_s = np.unique(np.concatenate([[-1.0], moves_s, [until_s]]))
    touch = np.interp(pedals.value_at(SUSTAIN, time_s[:-1]), _HALF_PEDAL, [1.0, 0.0]) ** 2
    # The trace of contact keeps the sum rising, so that it can be inverted.
    return time_s, np.append(0.0, np.cumsum((touch + 1e-7) * np.diff(time_s)))
