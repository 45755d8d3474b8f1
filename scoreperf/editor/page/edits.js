/** The edits, each as a function from what is there to a patch. */

/** @import { Curve, CurveChange, Note, Patch, Point, Take } from "./take.js" */
import { clamp } from "./dom.js";
import { meanVelocity, range, rounded, toRow } from "./take.js";

const SHORTEST_Q = 0.02;

/** @param {Note[]} notes @param {(note: Note) => Partial<Note>} change @returns {Patch} */
function each(notes, change) {
  return { notes: { drop: [], put: notes.map((note) => toRow({ ...note, ...change(note) })) } };
}

/** @param {Note[]} notes @param {(note: Note) => number} velocity */
export function withVelocity(notes, velocity) {
  return each(notes, (note) => ({ velocity: clamp(Math.round(velocity(note)), 1, 127) }));
}

/** @param {Note[]} notes @param {(note: Note) => number} lengthQ */
export function withLength(notes, lengthQ) {
  return each(notes, (n) => ({ lengthQ: Math.max(lengthQ(n), Math.min(n.lengthQ, SHORTEST_Q)) }));
}

/** @param {Note[]} notes @param {number} steps */
export const louder = (notes, steps) => withVelocity(notes, (note) => note.velocity + steps);

/** @param {Note[]} notes @param {number} byQ */
export const longer = (notes, byQ) => withLength(notes, (note) => note.lengthQ + byQ);

/** Widen or narrow velocities around their mean. @param {Note[]} notes @param {number} factor */
export function withContrast(notes, factor) {
  const mean = meanVelocity(notes);
  return withVelocity(notes, (note) => mean + factor * (note.velocity - mean));
}

/** All move alike, and stop together at the start. @param {Note[]} notes @param {number} byQ */
export function later(notes, byQ) {
  const allowedQ = Math.max(byQ, -range(notes, (note) => note.onsetQ)[0]);
  return each(notes, (note) => ({ onsetQ: note.onsetQ + allowedQ }));
}

/** @param {Note[]} notes @param {number} semitones */
export function higher(notes, semitones) {
  const [low, high] = range(notes, (note) => note.pitch);
  return each(notes, (note) => ({ pitch: note.pitch + clamp(semitones, -low, 127 - high) }));
}

/** @param {Note[]} notes @returns {Patch} */
export const without = (notes) => ({ notes: { drop: notes.map((note) => note.id), put: [] } });

/** Notes like these, with new ids. @param {Note[]} notes @param {number} firstId @returns {Patch} */
export function added(notes, firstId) {
  return { notes: { drop: [], put: notes.map((note, i) => toRow({ ...note, id: firstId + i })) } };
}

/** A note like the nearest one. @param {Take} take @param {number} onsetQ @param {number} pitch */
export function newNote(take, onsetQ, pitch) {
  /** @param {Note} note */
  const distance = (note) => Math.abs(note.onsetQ - onsetQ) + Math.abs(note.pitch - pitch) / 12;
  const model = take.notes.reduce((a, b) => (distance(b) < distance(a) ? b : a));
  return { ...model, onsetQ, pitch };
}

/**
 * `later`, with the pedal's moves in a span taken along.
 * @param {Take} take @param {Note[]} notes @param {[number, number]} spanQ @param {number} byQ
 * @returns {Patch}
 */
export function laterWithPedal({ pedal }, notes, [startQ, stopQ], byQ) {
  const allowedQ = Math.max(byQ, -range(notes, (note) => note.onsetQ)[0]);
  const moves = pedal.within(startQ, stopQ);
  /** @type {Point[]} */
  const put = moves.map(([q, value]) => [rounded(Math.max(q + allowedQ, 0)), value]);
  return { ...later(notes, allowedQ), pedal: { drop: moves.map(([q]) => q), put } };
}

/**
 * Put points in place of a curve's from the first of them to `stopQ`, where it goes on as before.
 * @param {Curve} curve @param {Point[]} points Rising. @param {number} stopQ
 * @returns {CurveChange}
 */
export function redrawn(curve, points, stopQ) {
  /** @type {Point[]} */
  const all = [...points, [stopQ, curve.at(rounded(stopQ))]];
  const changes = all.filter(([, value], index) => value !== all[index - 1]?.[1]);
  return {
    drop: curve.within(rounded(points[0][0]), rounded(stopQ)).map(([q]) => q),
    put: changes.map(([q, value]) => [rounded(q), value]),
  };
}

/** @param {Take} take @param {[number, number]} spanQ @param {number} factor @returns {Patch} */
export function faster({ tempo }, [startQ, stopQ], factor) {
  const positionsQ = new Set([startQ, ...tempo.within(startQ, stopQ).map(([q]) => q)]);
  /** @type {Point[]} */
  const points = [...positionsQ].map((q) => [q, tempo.at(q) / factor]);
  return { tempo: redrawn(tempo, points, stopQ) };
}
