/**
 * Playback. The server synthesizes short windows of the performance as it stands, and they are
 * joined by crossfades; after an edit, new windows take over from where the old ones had got to.
 *
 * Event: "change", when it starts or stops.
 */

/** @import { Mixer } from "./mixer.js" */
/** @import { Note, Take } from "./take.js" */
import { notify, request, sleep } from "./dom.js";

/**
 * @typedef {{source: AudioBufferSourceNode, gain: GainNode, take: Take, startS: number,
 *   at: number, until: number}} Sounding `at` and `until` are on the audio clock.
 * @typedef {{startQ: number, stopQ: number, repeats: boolean}} Passage
 */

const GRID_S = 0.02; // windows that start on this grid line up to the sample
const FADE_S = GRID_S;
const HASTY_WINDOW_S = 0.4; // the first after an edit, which has less of the hall
const FIRST_WINDOW_S = 1;
const WINDOW_S = 3;
const AHEAD_S = 1.5;
const SCHEDULING_S = 0.008;
export const EARLY_S = 0.06; // a chord's first note may come this far ahead of its beat
export const LONGEST_STRIKE_S = 1;
const STRIKE_RING_S = 0.6;
const SHORTEST_USE_S = 0.1; // of a late window, for it to be worth playing
const POLL_MS = 50;

/** @param {number} timeS */
const onGrid = (timeS) => Math.max(Math.floor(timeS / GRID_S + 1e-6), 0) * GRID_S;

export class Player extends EventTarget {
  /** @type {Sounding[]} */
  #sounding = [];
  #run = new AbortController();
  /** What is being played; without a stop it plays until the sound has died away. @type {?Passage} */
  passage = null;

  /** @param {Mixer} mixer */
  constructor(mixer) {
    super();
    this.mixer = mixer;
    this.store = mixer.store;
    this.audio = new AudioContext({ sampleRate: this.store.piece.sampleRateHz });
  }

  /** Where the sound has got to; null while there is none. */
  get positionQ() {
    const now = this.audio.currentTime;
    const window = this.#sounding.findLast(({ at }) => at <= now);
    return window
      ? window.take.quarters(window.startS + Math.min(now, window.until) - window.at)
      : null;
  }

  /** Resolves once the latest start has its first sound, or will get none. */
  started = Promise.resolve();

  /** @param {Passage} passage @param {number} fromQ */
  play(passage, fromQ = passage.startQ) {
    this.#fadeOut(this.audio.currentTime);
    void this.audio.resume();
    this.#start(passage, this.store.take.after(fromQ, -EARLY_S), null);
  }

  /** Go on without a break, as the performance now stands. @param {Passage} passage */
  update(passage) {
    const { positionQ } = this;
    const isInside =
      positionQ !== null &&
      positionQ >= this.store.take.after(passage.startQ, -2 * EARLY_S) &&
      positionQ < passage.stopQ;
    if (isInside) this.#start(passage, positionQ, this.audio.currentTime);
    else this.play(passage);
  }

  stop() {
    this.#run.abort();
    this.#fadeOut(this.audio.currentTime);
    this.passage = null;
    this.dispatchEvent(new Event("change"));
  }

  /** One note, over whatever is playing. @param {Pick<Note, "pitch" | "velocity">} note @param {number} lengthS */
  async strike({ pitch, velocity }, lengthS) {
    const { audio } = this;
    void audio.resume();
    const totalS = Math.min(lengthS, LONGEST_STRIKE_S) + STRIKE_RING_S;
    const response = await request("note", { pitch, velocity, lengthS });
    const source = new AudioBufferSourceNode(audio, {
      buffer: await this.#decode(response, totalS),
    });
    const fade = new GainNode(audio);
    const now = audio.currentTime;
    fade.gain
      .setValueAtTime(1, now + totalS - STRIKE_RING_S / 2)
      .linearRampToValueAtTime(0, now + totalS);
    source.connect(fade).connect(audio.destination);
    source.addEventListener("ended", () => fade.disconnect());
    source.start(now, 0);
  }

  /** @param {Passage} passage @param {number} fromQ @param {?number} at When `fromQ` is due. */
  #start(passage, fromQ, at) {
    this.#run.abort();
    this.#run = new AbortController();
    const { signal } = this.#run;
    this.passage = passage;
    this.started = new Promise((begin) => {
      this.#feed(passage, fromQ, at, signal, begin)
        .catch((error) => signal.aborted || notify(error))
        .then(() => signal.aborted || this.stop())
        .finally(begin);
    });
    this.dispatchEvent(new Event("change"));
  }

  /**
   * @param {Passage} passage @param {number} fromQ @param {?number} due @param {AbortSignal} signal
   * @param {() => void} begin
   */
  async #feed({ startQ, stopQ, repeats }, fromQ, due, signal, begin) {
    const { audio } = this;
    const { take } = this.store;
    const firstS = onGrid(take.seconds(startQ) - EARLY_S);
    // A loop keeps its length, and ends before the next bar's first note.
    const stopS = Math.max(take.seconds(stopQ) - (firstS ? take.seconds(startQ) - firstS : 0), 0);
    let startS = onGrid(take.seconds(fromQ));
    let at = due === null ? 0 : due - (take.seconds(fromQ) - startS);
    let isFirst = true;
    let windowS = due !== null || !this.store.isStored ? HASTY_WINDOW_S : FIRST_WINDOW_S;
    for (;;) {
      if (startS > stopS - FADE_S) {
        if (!repeats) break;
        startS = firstS;
      }
      const lengthS = Math.min(windowS, Math.max(stopS - startS, FADE_S));
      const buffer = await this.#fetch(
        startS,
        lengthS + FADE_S,
        windowS === HASTY_WINDOW_S,
        signal,
      );
      if (!repeats && !buffer.getChannelData(0).some(Boolean) && startS > take.seconds(take.endQ))
        break;
      // Playback never goes back. What the old sound has played meanwhile is skipped, and where
      // that has run out, the music goes on from there.
      const soonest = audio.currentTime + SCHEDULING_S;
      const isTakingOver = isFirst && due !== null;
      const heardUntil = isTakingOver ? (this.#sounding.at(-1)?.until ?? at) : at;
      const skippedS = Math.max(Math.min(soonest, heardUntil) - at, 0);
      windowS = Math.min(2 * windowS, WINDOW_S);
      if (isTakingOver && skippedS > Math.max(lengthS - SHORTEST_USE_S, lengthS / 2)) {
        const aheadS = Math.min(
          Math.max(onGrid(skippedS), GRID_S),
          Math.max(stopS - startS, FADE_S),
        );
        startS += aheadS;
        at += aheadS;
        continue;
      }
      at = Math.round(Math.max(at, soonest - skippedS) * audio.sampleRate) / audio.sampleRate;
      if (isFirst) this.#fadeOut(Math.max(at, soonest));
      this.#schedule(buffer, { take, startS, at, until: at + lengthS }, Math.max(at, soonest));
      begin();
      startS += lengthS;
      at += lengthS;
      isFirst = false;
      await this.#until(at - AHEAD_S, signal);
    }
    await this.#until(at, signal);
  }

  /** @param {number} time @param {AbortSignal} signal */
  async #until(time, signal) {
    while (this.audio.currentTime < time && !signal.aborted) await sleep(POLL_MS);
    signal.throwIfAborted();
  }

  /** @param {number} startS @param {number} lengthS @param {boolean} isHasty @param {AbortSignal} signal */
  async #fetch(startS, lengthS, isHasty, signal) {
    const revision = this.store.pending === "edit" ? this.store.revision : 0;
    const asked = { startS, lengthS, isHasty, muted: this.mixer.silent, revision };
    const response = await request("sound", asked, signal);
    const buffer = await this.#decode(response, lengthS);
    signal.throwIfAborted();
    return buffer;
  }

  /** @param {Response} response @param {number} lengthS */
  async #decode(response, lengthS) {
    const samples = new Float32Array(await response.arrayBuffer());
    const { sampleRate } = this.audio;
    const buffer = this.audio.createBuffer(2, Math.round(lengthS * sampleRate), sampleRate);
    for (const side of [0, 1]) {
      const channel = buffer.getChannelData(side);
      for (let i = 0; i < channel.length; i++) channel[i] = samples[2 * i + side] ?? 0;
    }
    return buffer;
  }

  /** @param {AudioBuffer} buffer @param {Omit<Sounding, "source" | "gain">} window @param {number} from */
  #schedule(buffer, window, from) {
    const { audio } = this;
    const source = new AudioBufferSourceNode(audio, { buffer });
    const envelope = new GainNode(audio, { gain: 0 });
    const gain = new GainNode(audio);
    envelope.gain.setValueAtTime(0, from).linearRampToValueAtTime(1, from + FADE_S);
    envelope.gain.setValueAtTime(1, window.until).linearRampToValueAtTime(0, window.until + FADE_S);
    source.connect(envelope).connect(gain).connect(audio.destination);
    source.addEventListener("ended", () => gain.disconnect());
    source.start(from, from - window.at);
    const current = this.#sounding.filter(({ until }) => until > audio.currentTime);
    this.#sounding = [...current, { ...window, source, gain }];
  }

  /** @param {number} from */
  #fadeOut(from) {
    for (const { source, gain } of this.#sounding.splice(0)) {
      gain.gain.setValueAtTime(1, from).linearRampToValueAtTime(0, from + FADE_S);
      source.stop(from + FADE_S);
    }
  }
}
