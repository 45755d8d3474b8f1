import numpy as np
import pytest
import torch

from scoreperf import Instrument, read_performance
from scoreperf.bridges._frames import Conditioning, assign_voices
from scoreperf.bridges._music import between, pedal_frames, sounding_notes
from scoreperf.synthesizer._architectures import load_sound_model
from scoreperf.synthesizer.ddsp_piano._convert import convert_checkpoint
from scoreperf.synthesizer.ddsp_piano._frame import Memory
from scoreperf.synthesizer.ddsp_piano._tensorflow import checkpoint_files
from scoreperf.synthesizer.dsp._noise import filtered_noise
