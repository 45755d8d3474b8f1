/**
 * What is played when: from the cursor, in a loop, or a moment around an edit.
 *
 * Event: "position", on each frame in which that may have moved.
 */

/** @import { Mixer } from "./mixer.js" */
/** @import { Passage } from "./player.js" */
/** @import { Take } from "./take.js" */
/** @import { View } from "./view.js" */
import { button, clock, element, isPressed, notify, setPressed, setText } from "./dom.js";
import { MidiPlayer } from "./midi.js";
import { Player } from "./player.js";
import { GUTTER_PX } from "./view.js";

const AUDITION_S = 1.6;
const REVISION_AUDITION_S = 6;
const KEY_LENGTH_S = 0.5;
const HEARD = /** @type {const} */ (["onsetQ", "lengthQ", "pitch", "velocity"]);

/** Where two takes first differ; null if they do not. @param {Take} old @param {Take} take */
function firstChangeQ(old, take) {
  let firstQ = Number.POSITIVE_INFINITY;
  for (const [one, other] of [
    [old, take],
    [take, old],
  ]) {
    for (const note of one.notes) {
      const twin = other.byId.get(note.id);
      const isOther = twin !== note && HEARD.some((name) => twin?.[name] !== note[name]);
      if (isOther) firstQ = Math.min(firstQ, note.onsetQ);
    }
    for (const name of /** @type {const} */ (["tempo", "pedal"])) {
      if (one[name] === other[name]) continue;
      const point = one[name].points.find(([q, value]) => other[name].at(q) !== value);
      firstQ = Math.min(firstQ, point?.[0] ?? firstQ);
    }
  }
  return Number.isFinite(firstQ) ? firstQ : null;
}

export class Transport extends EventTarget {
  /** Whether the user asked for what sounds; else it is only an edit being heard. */
  #isPlaying = false;
  #frame = 0;
  /** The last position that was shown, to tell whether the user has scrolled away from it. */
  #shownQ = 0;

  /** @param {View} view @param {Mixer} mixer */
  constructor(view, mixer) {
    super();
    const { store } = view;
    this.view = view;
    const builtIn = new Player(mixer);
    /** @type {Player | MidiPlayer} */
    this.player = builtIn;
    this.heard = store.take;
    this.heardLayout = store.status.layout;
    button("play").addEventListener("click", () => this.toggle());
    button("loop").addEventListener("click", () => this.toggleLoop());
    button("rewind").addEventListener("click", () => this.jump(0));
    button("audition").addEventListener("click", () =>
      setPressed("audition", !isPressed("audition")),
    );
    for (const name of ["edited", "stored"]) store.addEventListener(name, () => this.#hearEdit());
    view.addEventListener("cursor", () => this.#isPlaying && this.play());
    view.addEventListener("select", () => this.#isPlaying && isPressed("loop") && this.#update());
    view.addEventListener("strike", (event) => {
      const note = /** @type {CustomEvent} */ (event).detail;
      if (this.#isPlaying || !isPressed("audition")) return;
      const lengthS = "lengthQ" in note ? store.take.lengthS(note) : KEY_LENGTH_S;
      this.player.strike(note, lengthS)?.catch(notify);
    });
    this.#use(builtIn);
    mixer.addEventListener("change", () => {
      const { output } = mixer;
      const wasPlaying = this.#isPlaying;
      const { positionQ, player } = this;
      if (output === (player instanceof MidiPlayer ? player.output : null)) {
        if (wasPlaying) this.#update();
        return;
      }
      player.stop();
      this.#use(output ? new MidiPlayer(mixer, output) : builtIn);
      if (wasPlaying) this.play(positionQ);
    });
  }

  #playerChanged = () => {
    this.#isPlaying &&= this.isSounding;
    setPressed("play", this.#isPlaying);
    this.showPosition();
  };

  /** @param {Player | MidiPlayer} player */
  #use(player) {
    this.player = player;
    player.addEventListener("change", this.#playerChanged);
  }

  /** Also while an edit is being heard. */
  get isSounding() {
    return this.player.passage !== null;
  }

  /** Where the moving line stands. */
  get positionQ() {
    return this.#shownQ;
  }

  get isPlaying() {
    return this.#isPlaying;
  }

  /** @returns {Passage} */
  get #passage() {
    const { view } = this;
    if (!isPressed("loop")) return { startQ: 0, stopQ: Number.POSITIVE_INFINITY, repeats: false };
    const [startQ, stopQ] = view.touchedQ ?? [0, view.endQ];
    return { startQ, stopQ, repeats: true };
  }

  play(fromQ = this.view.cursorQ) {
    const passage = this.#passage;
    const isInside = fromQ >= passage.startQ && fromQ < Math.min(passage.stopQ, this.view.endQ);
    this.#shownQ = isInside ? fromQ : passage.startQ;
    this.#isPlaying = true;
    this.view.reveal(this.#shownQ);
    this.player.play(passage, this.#shownQ);
  }

  toggle() {
    if (this.#isPlaying) this.player.stop();
    else this.play();
  }

  toggleLoop() {
    setPressed("loop", !isPressed("loop"));
    if (this.#isPlaying) this.#update();
    this.view.changed();
  }

  /** @param {number} positionQ */
  jump(positionQ) {
    this.view.moveCursor(positionQ);
    this.view.reveal(this.view.cursorQ);
  }

  #update() {
    if (this.player.positionQ === null) this.player.play(this.#passage, this.#shownQ);
    else this.player.update(this.#passage);
  }

  #hearEdit() {
    const { view } = this;
    const { take, status } = view.store;
    const changeQ = firstChangeQ(this.heard, take);
    const isRevision = status.isJustRevised && status.layout !== this.heardLayout;
    this.heard = take;
    this.heardLayout = status.layout;
    if (changeQ === null) return;
    if (this.#isPlaying) return this.#update();
    const startQ = isRevision ? view.barsQ[view.barAt(changeQ) - 1] : changeQ;
    const stopQ = take.after(changeQ, isRevision ? REVISION_AUDITION_S : AUDITION_S);
    if (isRevision) view.reveal(startQ);
    if (isPressed("audition") && navigator.userActivation.hasBeenActive) {
      this.player.play({ startQ, stopQ, repeats: false });
    }
  }

  /** The moving line is an element of its own, so that playing draws no notes. */
  showPosition() {
    const { view, player } = this;
    const playedQ = player.passage && (player.positionQ ?? (this.#isPlaying ? this.#shownQ : null));
    const positionQ = Math.min(playedQ ?? view.cursorQ, view.endQ);
    const wasInSight = view.x(this.#shownQ) >= GUTTER_PX && view.x(this.#shownQ) <= view.widthPx;
    if (this.#isPlaying && wasInSight && !element("timeline").matches(":active")) {
      view.reveal(positionQ);
    }
    this.#shownQ = positionQ;
    const x = view.x(positionQ);
    const bar = view.barAt(positionQ);
    const beat = Math.floor((positionQ - view.barsQ[bar - 1]) / view.beatQ(bar) + 1e-6) + 1;
    element("playhead").style.translate = `${x}px`;
    element("playhead").hidden = x < GUTTER_PX || x > view.widthPx;
    setText("position", `${view.barName(bar)}.${beat}`);
    const { take } = view.store;
    setText("time", `${clock(take.seconds(positionQ))} / ${clock(take.seconds(take.endQ))}`);
    this.dispatchEvent(new Event("position"));
    cancelAnimationFrame(this.#frame);
    if (player.passage) this.#frame = requestAnimationFrame(() => this.showPosition());
  }
}
