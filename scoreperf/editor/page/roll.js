/** The piano roll. */

import { movingBars } from "./bars.js";
import { Crowd, INK, MOST_DETAILED_NOTES } from "./colours.js";
/** @import { Drag, Pointer } from "./surface.js" */
/** @import { Note } from "./take.js" */
/** @import { View } from "./view.js" */
import { clamp } from "./dom.js";
import { added, higher, later, laterWithPedal, longer, louder, newNote } from "./edits.js";
import { Surface, signed } from "./surface.js";
import { isBlackKey, pitchName, range } from "./take.js";
import { GUTTER_PX } from "./view.js";

const NARROWEST_PX = 2;
const THINNEST_PX = 2.5;
const REACH_PX = 4; // from a row's middle, so that thin notes can be hit
const THIN_PX = 6; // a thinner note has no room for an outline
const IVORY = "#d9dce3";
const HANDLE_PX = 6;
const PX_PER_VELOCITY = 2;
const NEW_NOTE_GRID_Q = 0.25;
const KEY_VELOCITY = 64;
const UNSELECTED_ALPHA = 0.8;

export class Roll extends Surface {
  /** @type {?[Pointer, Pointer]} */
  #marquee = null;
  #crowd = new Crowd();

  /** @param {View} view */
  constructor(view) {
    super("roll", view);
    this.canvas.addEventListener("dblclick", (event) => this.#addNote(this.pointer(event)));
    this.store.addEventListener("change", () => {
      this.#marquee = null;
    });
  }

  get rowPx() {
    return this.height / (this.view.highPitch - this.view.lowPitch);
  }

  /** The upper edge of a key's row. @param {number} pitch */
  y(pitch) {
    return (this.view.highPitch - pitch - 1) * this.rowPx;
  }

  /** @param {number} y */
  pitchAt(y) {
    return clamp(Math.floor(this.view.highPitch - y / this.rowPx), 0, 127);
  }

  /** @param {Note} note @returns {[x: number, y: number, width: number, height: number]} */
  box(note) {
    const { view, rowPx } = this;
    const width = Math.max(note.lengthQ * view.pxPerQ, NARROWEST_PX);
    return [view.x(note.onsetQ), this.y(note.pitch) + 0.5, width, Math.max(rowPx - 1, THINNEST_PX)];
  }

  /** @override */
  draw() {
    const { context, view, width, rowPx } = this;
    const pitches = [];
    for (let pitch = this.pitchAt(this.height); pitch <= this.pitchAt(0); pitch++) {
      pitches.push(pitch);
      if (!isBlackKey(pitch)) this.fill("#1a1e26", 0, this.y(pitch), width, rowPx);
      if (pitch % 12 === 0) this.fill(INK.beatLine, 0, this.y(pitch) + rowPx - 1, width, 1);
    }
    this.drawGrid();
    this.#drawNotes();
    if (this.#marquee) {
      const [{ x, y }, to] = this.#marquee;
      this.fill(INK.chosen, x, y, to.x - x, to.y - y);
      context.strokeStyle = INK.accent;
      context.strokeRect(x + 0.5, y + 0.5, to.x - x, to.y - y);
    }
    this.#drawKeyboard(pitches, view.selected.size < MOST_DETAILED_NOTES ? view.notes : []);
  }

  #drawNotes() {
    const { context, view } = this;
    const startQ = view.positionQ(0);
    const stopQ = view.positionQ(this.width);
    const notes = this.store.shown.notes.filter(
      (note) => note.onsetQ <= stopQ && note.onsetQ + note.lengthQ >= startQ,
    );
    /** @param {Note} note */
    const alpha = (note) => (view.isDimmed(note) ? UNSELECTED_ALPHA : 1);
    if (notes.length > MOST_DETAILED_NOTES) {
      this.#crowd.clear(this.canvas);
      for (const note of notes) {
        this.#crowd.add(this.box(note), view.paletteOf(note).pixels[note.velocity], alpha(note));
      }
      this.#crowd.drawOn(context);
      return;
    }
    for (const note of notes) {
      const box = this.box(note);
      const isSelected = view.selected.has(note.id);
      context.globalAlpha = alpha(note);
      context.fillStyle = view.paletteOf(note).inks[note.velocity];
      context.beginPath();
      context.roundRect(...box, 2.5);
      context.fill();
      context.strokeStyle = isSelected ? "#fff" : INK.ground;
      if (isSelected || box[3] > THIN_PX) context.stroke();
    }
    context.globalAlpha = 1;
  }

  /** @param {number[]} pitches @param {Note[]} selected */
  #drawKeyboard(pitches, selected) {
    const { context, rowPx } = this;
    const blackPx = 0.58 * GUTTER_PX;
    const lit = new Set(selected.map((note) => note.pitch));
    this.fill(IVORY, 0, 0, GUTTER_PX, this.height);
    context.textAlign = "right";
    for (const pitch of pitches) {
      const y = this.y(pitch);
      if (isBlackKey(pitch)) {
        this.fill("#9a9fab", 0, Math.round(y + rowPx / 2), GUTTER_PX, 1);
        this.fill(lit.has(pitch) ? "#a9761a" : "#22262e", 0, y, blackPx, rowPx);
        continue;
      }
      if (lit.has(pitch)) this.fill(INK.accent, 0, y, GUTTER_PX, rowPx);
      if (!isBlackKey(pitch + 11)) this.fill("#9a9fab", 0, Math.round(y + rowPx) - 1, GUTTER_PX, 1);
    }
    for (const pitch of pitches.filter((key) => key % (rowPx < 1.5 ? 24 : 12) === 0)) {
      const bottom = this.y(pitch - 1);
      this.fill(lit.has(pitch) ? INK.accent : IVORY, blackPx, bottom - 13, GUTTER_PX - blackPx, 12);
      context.fillStyle = "#30343d";
      context.fillText(pitchName(pitch), GUTTER_PX - 4, bottom - 6);
    }
  }

  /** @param {Pointer} at @returns {{note: Note, atEnd: boolean} | undefined} */
  #hit(at) {
    /** @param {Note} note */
    const distance = (note) => Math.abs(this.y(note.pitch) + this.rowPx / 2 - at.y);
    const near = this.store.take.notes.filter((note) => {
      if (distance(note) > Math.max(this.rowPx / 2, REACH_PX) || at.x < GUTTER_PX) return false;
      const [x, , width] = this.box(note);
      return at.x >= x - 1 && at.x <= x + width + 2;
    });
    const nearest = Math.min(...near.map(distance));
    const under = near.filter((note) => distance(note) === nearest);
    const note = under.findLast(({ id }) => this.view.selected.has(id)) ?? under.at(-1);
    if (!note) return undefined;
    const [x, , width] = this.box(note);
    return { note, atEnd: at.x > x + width - Math.min(HANDLE_PX, width / 3) };
  }

  /** @override @param {Pointer} at */
  cursorAt(at) {
    const hit = this.#hit(at);
    if (!hit) return at.x < GUTTER_PX ? "pointer" : "default";
    return at.alt ? "ns-resize" : hit.atEnd ? "ew-resize" : "grab";
  }

  /** @override @param {Pointer} start @returns {Drag} */
  press(start) {
    const { view } = this;
    if (start.x < GUTTER_PX) {
      const pitch = this.pitchAt(start.y);
      view.strike({ pitch, velocity: KEY_VELOCITY });
      return { click: () => view.selectPart((note) => note.pitch === pitch) };
    }
    const hit = this.#hit(start);
    if (!hit) return this.#selecting(start);
    const { note } = hit;
    view.strike(note);
    const wasSelected = view.selected.has(note.id);
    if (!wasSelected) view.select([...(start.shift ? view.notes : []), note]);
    const click = () => {
      if (!start.shift) view.select([note]);
      else if (wasSelected) view.select(view.notes.filter((other) => other !== note));
    };
    return { ...this.#dragging(start, note, hit.atEnd), click };
  }

  /** @param {Pointer} start @param {Note} held @param {boolean} atEnd @returns {Drag} */
  #dragging(start, held, atEnd) {
    const { view } = this;
    const { notes } = view;
    const { take } = this.store;
    const startQ = view.positionQ(start.x);
    /** The first movement picks time or pitch, so that one never slips with the other. @type {boolean | undefined} */
    let isSideways;
    const { wholeBars, touchedQ } = view;
    const editing = this.editing((now) => {
      const byQ = view.positionQ(now.x) - startQ;
      const upPx = start.y - now.y;
      const reading = `${signed(1000 * (take.seconds(startQ + byQ) - take.seconds(startQ)))} ms`;
      isSideways ??= Math.abs(now.x - start.x) >= Math.abs(upPx);
      if (start.alt) {
        const steps = Math.round(upPx / PX_PER_VELOCITY);
        return { label: "velocity", patch: louder(notes, steps), reading: signed(steps) };
      }
      if (atEnd) return { label: "length", patch: longer(notes, byQ), reading };
      if (isSideways) {
        const patch =
          wholeBars && touchedQ ? laterWithPedal(take, notes, touchedQ, byQ) : later(notes, byQ);
        return { label: "timing", patch, reading };
      }
      const pitch = held.pitch + this.pitchAt(now.y) - this.pitchAt(start.y);
      return {
        label: "pitch",
        patch: higher(notes, pitch - held.pitch),
        reading: pitchName(pitch),
      };
    });
    if (!wholeBars || atEnd || start.alt) return editing;

    // Whole bars that are dragged as far as another bar line change places with those between.
    const moving = movingBars(view, wholeBars, start);
    return {
      move: (now) => {
        const reading = editing.move?.(now);
        const target = isSideways ? moving.move(now) : undefined;
        if (target) this.store.preview(null);
        return target ?? reading;
      },
      end: () => (view.dropQ === null ? editing.end?.() : moving.end()),
    };
  }

  /** @param {Pointer} start @returns {Drag} */
  #selecting(start) {
    const { view } = this;
    const before = start.shift ? view.notes : [];
    const fromQ = view.positionQ(start.x);
    return {
      move: (now) => {
        const [startQ, stopQ] = [fromQ, view.positionQ(now.x)].sort((a, b) => a - b);
        const [low, high] = [start.y, now.y].map((y) => this.pitchAt(y)).sort((a, b) => a - b);
        const inside = this.store.take.notes.filter(
          (n) =>
            n.pitch >= low && n.pitch <= high && n.onsetQ < stopQ && n.onsetQ + n.lengthQ > startQ,
        );
        this.#marquee = [{ ...start, x: view.x(fromQ) }, now];
        view.select([...before, ...inside]);
        return undefined;
      },
      click: () => {
        view.select(before);
        view.moveCursor(fromQ);
      },
    };
  }

  /** @param {Pointer} at */
  #addNote(at) {
    if (at.x < GUTTER_PX || this.#hit(at)) return;
    const { store, view } = this;
    const onsetQ = Math.floor(view.positionQ(at.x) / NEW_NOTE_GRID_Q) * NEW_NOTE_GRID_Q;
    const id = store.nextId;
    store.edit("new note", added([newNote(store.take, onsetQ, this.pitchAt(at.y))], id));
    view.select(store.take.notes.filter((note) => note.id === id));
  }

  /** The wheel moves through the keys if some notes are out of sight, and else through time.
   * @override @param {number} downPx @param {Pointer} at */
  scroll(downPx, at) {
    const { lowPitch, highPitch } = this.view;
    const [low, high] = range(this.store.take.notes, (note) => note.pitch);
    if (at.x >= GUTTER_PX && low >= lowPitch && high < highPitch) super.scroll(downPx, at);
    else this.view.showPitches(lowPitch - downPx / this.rowPx, highPitch - downPx / this.rowPx);
  }

  /** @override @param {number} factor @param {Pointer} at */
  zoom(factor, at) {
    const { lowPitch, highPitch } = this.view;
    const held = highPitch - at.y / this.rowPx;
    if (at.x >= GUTTER_PX && !at.alt) super.zoom(factor, at);
    else
      this.view.showPitches(held - (held - lowPitch) / factor, held + (highPitch - held) / factor);
  }
}
