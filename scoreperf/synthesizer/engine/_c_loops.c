/* The engine's hot loops. _numpy_loops.py has the same functions, and explains their arguments.
 *
 * This is plain C, written so that the compiler vectorises it. Every shape and index is checked
 * before a loop starts, and the loops run without the GIL. */

#define PY_SSIZE_T_CLEAN
#include <Python.h>
#include <math.h>
#include <stdint.h>
#include <string.h>

#ifdef _MSC_VER
#define restrict __restrict
#endif

/* GCC and Clang have vector types and can choose code by processor. PLAIN_C makes them compile
 * what MSVC does, so that the tests can run it. */
#if defined(__GNUC__) && !defined(PLAIN_C)
#define HAS_EXTENSIONS
typedef float Vector __attribute__((vector_size(16), aligned(4)));
typedef float WideVector __attribute__((vector_size(32), aligned(4), may_alias));
#endif

#define N_TAPS 6           /* the bins that one line covers */
#define N_MIXED 16         /* the samples of noise whose sums fit the processor's registers */
#define MASKED_SHARE 1e-4f /* of a spectrum's loudest line, up to which others are left out */

typedef Py_ssize_t Size;

/* Real and imaginary on the left, then on the right. GCC and Clang are told that this is a vector,
 * since they do not find it out. */
typedef union {
    float parts[4];
#ifdef HAS_EXTENSIONS
    Vector all;
#endif
} Bin;

typedef union {
    float samples[N_MIXED];
#ifdef HAS_EXTENSIONS
    WideVector halves[2];
#endif
} Mix;

/* These records match the dtypes in _records.py. */
typedef struct { float real, imaginary; } Complex;
typedef struct { int32_t first_bin; float weights[N_TAPS]; } Taps;
typedef struct { int32_t key, touch, n_rows; float harder, dullness, faintest; } Strike;
typedef struct { int32_t place; float knot, damped_s, log_gain; } Row;
typedef struct { int32_t key, heard_bin; Complex pole; float left, right; Taps taps; } Mode;

typedef struct {
    Size n_steps, n_knots, n_lines, n_bands, n_noises, n_bins;
    Size width; /* lines and bands together */
    const float *smooth, *detail, *slopes, *noise_shares;
    const Bin *sides;
    const Complex *turns;
    const Taps *taps;
} Tables;

typedef struct { Bin *spectra; float *powers, *masks; } Sums;

static inline float larger(float a, float b)
{
    return a > b ? a : b;
}

/* e to the power x, within 1e-5, up to x = 88. It levels off at -40, which keeps its square clear
 * of denormal numbers, since those are slow. */
static inline float quick_exp(float x)
{
    const float rounder = 12582912.0f; /* a sum with this holds a whole number in its last bits */
    float octaves = 0.5f * 1.44269504f * (x - 40 + fabsf(x + 40));
    float rounded = octaves + rounder;
    float rest = octaves - (rounded - rounder);
    uint32_t bits;
    memcpy(&bits, &rounded, sizeof bits);
    bits = (bits + 127) << 23;
    float whole;
    memcpy(&whole, &bits, sizeof whole);
    return whole * (0.99999926f + rest * (0.69312181f + rest * (0.24024745f
                    + rest * (0.05591786f + rest * 0.00957010f))));
}

static inline Complex product(Complex a, Complex b)
{
    return (Complex){a.real * b.real - a.imaginary * b.imaginary,
                     a.real * b.imaginary + a.imaginary * b.real};
}

/* a + weight * b. */
static inline Bin plus(Bin a, float weight, Bin b)
{
#ifdef HAS_EXTENSIONS
    a.all += weight * b.all;
#else
    for (int part = 0; part < 4; part++)
        a.parts[part] += weight * b.parts[part];
#endif
    return a;
}

static inline Bin scaled(float weight, Bin a)
{
    return plus((Bin){{-0.0f, -0.0f, -0.0f, -0.0f}}, weight, a); /* adding -0 costs nothing */
}

/* Both sides of a bin times one complex number. */
static inline Bin turned(Bin a, Complex by)
{
    Bin quarter_turned = {{-a.parts[1], a.parts[0], -a.parts[3], a.parts[2]}};
    return plus(scaled(by.real, a), by.imaginary, quarter_turned);
}

/* Adds one steady line to a spectrum. */
static inline void spread(Bin *spectrum, const Taps *taps, Bin line)
{
    Bin *bins = spectrum + taps->first_bin;
    for (int tap = 0; tap < N_TAPS; tap++)
        bins[tap] = plus(bins[tap], taps->weights[tap], line);
}

/* The log levels of a held strike at one knot: its touch's smooth part, and its key's detail. */
static void held_levels(const Tables *t, const Strike *strike, Size knot, float *restrict held)
{
    Size width = t->width;
    double position = (double)knot * (double)(t->n_steps - 1) / (double)(t->n_knots - 1);
    Size step = (Size)position < t->n_steps - 1 ? (Size)position : t->n_steps - 2;
    float later = (float)(position - (double)step);
    float harder = strike->harder;
    const float *soft = t->smooth + (strike->touch * t->n_steps + step) * width;
    const float *hard = harder != 0 ? soft + t->n_steps * width : soft;
    const float *detail = t->detail + (strike->key * t->n_knots + knot) * width;
    for (Size k = 0; k < width; k++) {
        float before = soft[k] + harder * (hard[k] - soft[k]);
        float after = soft[width + k] + harder * (hard[width + k] - soft[width + k]);
        held[k] = before + later * (after - before) + detail[k];
    }
}

/* The amplitudes of lines and bands between two knots, under the damper and the soft pedal. */
static void amplitudes_at(const Tables *t, const Strike *strike, Row row, float later,
                          const float *before, const float *after, float *restrict amplitudes)
{
    Size width = t->width;
    const float *damped = t->slopes + strike->key * 2 * width;
    const float *dulled = damped + width;
    float dullness = strike->dullness;
    for (Size k = 0; k < width; k++)
        amplitudes[k] = quick_exp(before[k] + later * (after[k] - before[k]) + row.log_gain
                                  + row.damped_s * damped[k] + dullness * dulled[k]);
}

/* Returns the largest amplitude that it added. */
static float add_lines(const Tables *t, const Strike *strike, Size knot, float later,
                       float faintest, const float *amplitudes, const Complex *phasors,
                       Bin *restrict spectrum)
{
    Size n_lines = t->n_lines;
    const Taps *taps = t->taps + strike->key * n_lines;
    const Bin *before = t->sides + (strike->key * t->n_knots + knot) * n_lines;
    const Bin *after = before + n_lines;
    float loudest = 0;
    for (Size k = 0; k < n_lines; k++) {
        float amplitude = amplitudes[k];
        if (amplitude <= faintest)
            continue;
        loudest = larger(loudest, amplitude);
        Bin line = scaled(amplitude * (1 - later), before[k]);
        line = plus(line, amplitude * later, after[k]);
        spread(spectrum, &taps[k], turned(line, phasors[k]));
    }
    return loudest;
}

static void add_noise(const Tables *t, const Strike *strike, const float *rms,
                      float *restrict powers)
{
    Size n_bands = t->n_bands;
    const float *shares = t->noise_shares + strike->key * t->n_noises * n_bands;
    for (Size noise = 0; noise < t->n_noises; noise++, shares += n_bands, powers += n_bands)
        for (Size band = 0; band < n_bands; band++)
            powers[band] += shares[band] * rms[band] * rms[band];
}

/* One strike, frame by frame. `scratch` has room for three times the tables' width. */
static void add_strike(const Tables *t, const Strike *strike, const Row *rows,
                       Complex *restrict phasors, Sums sums, float *scratch)
{
    const Complex *turns = t->turns + strike->key * t->n_lines;
    float *before = scratch;
    float *after = scratch + t->width;
    float *amplitudes = scratch + 2 * t->width;
    Size held_knot = -2;
    for (const Row *row = rows; row < rows + strike->n_rows; row++) {
        Size knot = (Size)row->knot < t->n_knots - 1 ? (Size)row->knot : t->n_knots - 2;
        if (knot != held_knot) {
            if (knot == held_knot + 1)
                memcpy(before, after, (size_t)t->width * sizeof(float));
            else
                held_levels(t, strike, knot, before);
            held_levels(t, strike, knot + 1, after);
            held_knot = knot;
        }
        float later = row->knot - (float)knot;
        amplitudes_at(t, strike, *row, later, before, after, amplitudes);
        float *mask = &sums.masks[row->place];
        float faintest = larger(strike->faintest, *mask);
        Bin *spectrum = sums.spectra + row->place * t->n_bins;
        float loudest = add_lines(t, strike, knot, later, faintest, amplitudes, phasors, spectrum);
        *mask = larger(*mask, MASKED_SHARE * loudest);
        add_noise(t, strike, amplitudes + t->n_lines,
                  sums.powers + row->place * t->n_noises * t->n_bands);
        for (Size k = 0; k < t->n_lines; k++)
            phasors[k] = product(phasors[k], turns[k]);
    }
}

/* Adds `count` samples, at most N_MIXED, times a weight. */
static inline void accumulate(Mix *sums, float weight, const float *samples, int count)
{
#ifdef HAS_EXTENSIONS
    if (count == N_MIXED) {
        sums->halves[0] += weight * ((const WideVector *)samples)[0];
        sums->halves[1] += weight * ((const WideVector *)samples)[1];
        return;
    }
#endif
    for (int s = 0; s < count; s++)
        sums->samples[s] += weight * samples[s];
}

/* Some samples of one step of noise, from its sample `first`. */
static inline void mix_samples(const float *bands, Size n_bands, Size step, const float *start,
                               const float *end, int first, int count, float *restrict noise)
{
    Mix early = {{0}}, late = {{0}};
    for (Size band = 0; band < n_bands; band++, bands += step) {
        accumulate(&early, start[band], bands + first, count);
        accumulate(&late, end[band], bands + first, count);
    }
    const float *at_start = early.samples, *at_end = late.samples;
    float slope = 1 / (float)step;
    for (int s = 0; s < count; s++)
        noise[first + s] = at_start[s] + (at_end[s] - at_start[s]) * ((float)(first + s) * slope);
}

/* One step of noise: its bands under amplitudes that run straight from `start` to `end`. */
static void mix_step(const float *bands, Size n_bands, Size step, const float *start,
                     const float *end, float *restrict noise)
{
    if (step < N_MIXED) {
        mix_samples(bands, n_bands, step, start, end, 0, (int)step, noise);
        return;
    }
    for (Size first = 0; first < step; first += N_MIXED) {
        Size within = first + N_MIXED <= step ? first : step - N_MIXED; /* the last overlaps */
        mix_samples(bands, n_bands, step, start, end, (int)within, N_MIXED, noise);
    }
}

/* The same again for x86 processors with AVX2, on which they take little over half the time. */
#if defined(HAS_EXTENSIONS) && defined(__x86_64__) && !defined(_WIN32)
#define HAS_AVX2 (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma"))
#define WITH_AVX2 __attribute__((target("avx2,fma"), flatten))
#else
#define HAS_AVX2 0
#define WITH_AVX2
#endif

WITH_AVX2 static void add_strike_avx2(const Tables *t, const Strike *strike, const Row *rows,
                                      Complex *restrict phasors, Sums sums, float *scratch)
{
    add_strike(t, strike, rows, phasors, sums, scratch);
}

WITH_AVX2 static void mix_step_avx2(const float *bands, Size n_bands, Size step,
                                    const float *start, const float *end, float *restrict noise)
{
    mix_step(bands, n_bands, step, start, end, noise);
}

/* One frame of the free strings. */
static void ring_frame(const Mode *modes, Size n_modes, const Complex *heard, const float *listens,
                       const float *kept, Complex *restrict states, Bin *restrict spectrum)
{
    for (Size m = 0; m < n_modes; m++) {
        const Mode *mode = &modes[m];
        Complex old = product(states[m], mode->pole);
        Complex drive = heard[mode->heard_bin];
        float real = kept[mode->key] * old.real + listens[mode->key] * drive.real;
        float imaginary = kept[mode->key] * old.imaginary + listens[mode->key] * drive.imaginary;
        int is_still = fabsf(real) + fabsf(imaginary) < 1e-12f; /* denormals would be slow */
        states[m] = is_still ? (Complex){0, 0} : (Complex){real, imaginary};
        if (is_still)
            continue;
        Bin line = {{
            mode->left * real, mode->left * imaginary, mode->right * real, mode->right * imaginary,
        }};
        spread(spectrum, &mode->taps, line);
    }
}

/* All below takes the arguments from Python, and checks them. */

#define MOST_ARRAYS 13

/* `axes` names each axis by a letter, which must have the same length in every array, or gives its
 * length as a digit. */
typedef struct { const char *name, *axes; size_t item_size; int flags; } Wanted;
typedef struct { Py_buffer views[MOST_ARRAYS]; Size n_views, lengths[128]; } Arrays;

static void release(Arrays *arrays)
{
    while (arrays->n_views)
        PyBuffer_Release(&arrays->views[--arrays->n_views]);
}

/* The headers of Python 3.12 define Py_RETURN_NONE to take no reference, which aborts 3.11. */
static PyObject *none(void)
{
    return Py_BuildValue("");
}

static PyObject *refuse(Arrays *arrays, const char *name)
{
    release(arrays);
    return PyErr_Format(PyExc_ValueError, "%s does not fit the other arrays", name);
}

/* Returns 0, with an exception set and nothing held, unless the arrays are as wanted. */
static int take(PyObject *arguments, const Wanted *wanted, Size count, Arrays *arrays)
{
    arrays->n_views = 0;
    for (int axis = 0; axis < 128; axis++)
        arrays->lengths[axis] = axis >= '0' && axis <= '9' ? axis - '0' : -1;
    if (PyTuple_Size(arguments) != count) {
        PyErr_Format(PyExc_TypeError, "expected %zd arrays", count);
        return 0;
    }
    for (Size index = 0; index < count; index++, wanted++) {
        Py_buffer *view = &arrays->views[index];
        PyObject *array = PyTuple_GetItem(arguments, index);
        if (PyObject_GetBuffer(array, view, PyBUF_C_CONTIGUOUS | wanted->flags) < 0) {
            release(arrays);
            return 0;
        }
        arrays->n_views++;
        int fits = (size_t)view->itemsize == wanted->item_size
                   && (size_t)view->ndim == strlen(wanted->axes)
                   && (uintptr_t)view->buf % sizeof(float) == 0;
        for (int axis = 0; fits && axis < view->ndim; axis++) {
            Size *length = &arrays->lengths[(int)wanted->axes[axis]];
            if (*length < 0)
                *length = view->shape[axis];
            fits = *length == view->shape[axis];
        }
        if (!fits) {
            refuse(arrays, wanted->name);
            return 0;
        }
    }
    return 1;
}

static int is_within(Size index, Size length)
{
    return index >= 0 && index < length;
}

static int taps_fit(const Taps *taps, Size n_bins)
{
    return is_within(taps->first_bin, n_bins - N_TAPS + 1);
}

static PyObject *add_strikes(PyObject *Py_UNUSED(module), PyObject *arguments)
{
    enum { SMOOTH, DETAIL, SLOPES, SIDES, SHARES, TURNS, TAPS, STRIKES, PHASORS, ROWS, SPECTRA,
           POWERS, MASKS, COUNT };
    static const Wanted wanted[COUNT] = {
        {"smooth", "VSW", sizeof(float), 0},
        {"detail", "YJW", sizeof(float), 0},
        {"slopes", "Y2W", sizeof(float), 0},
        {"sides", "YJK2", sizeof(Complex), 0},
        {"noise_shares", "YCQ", sizeof(float), 0},
        {"turns", "YK", sizeof(Complex), 0},
        {"taps", "YK", sizeof(Taps), 0},
        {"strikes", "N", sizeof(Strike), 0},
        {"phasors", "NK", sizeof(Complex), PyBUF_WRITABLE},
        {"rows", "R", sizeof(Row), 0},
        {"spectra", "PB2", sizeof(Complex), PyBUF_WRITABLE},
        {"powers", "PCQ", sizeof(float), PyBUF_WRITABLE},
        {"masks", "P", sizeof(float), PyBUF_WRITABLE},
    };
    Arrays arrays;
    if (!take(arguments, wanted, COUNT, &arrays))
        return NULL;
    const Py_buffer *views = arrays.views;
    const Size *n = arrays.lengths;
    const Tables t = {
        .n_steps = n['S'], .n_knots = n['J'], .n_lines = n['K'], .n_bands = n['Q'],
        .n_noises = n['C'], .n_bins = n['B'], .width = n['W'],
        .smooth = views[SMOOTH].buf, .detail = views[DETAIL].buf, .slopes = views[SLOPES].buf,
        .sides = views[SIDES].buf, .noise_shares = views[SHARES].buf, .turns = views[TURNS].buf,
        .taps = views[TAPS].buf,
    };
    const Strike *strikes = views[STRIKES].buf;
    const Row *rows = views[ROWS].buf;
    Complex *phasors = views[PHASORS].buf;
    Sums sums = {views[SPECTRA].buf, views[POWERS].buf, views[MASKS].buf};

    if (t.n_steps < 2 || t.n_knots < 2 || t.width != t.n_lines + t.n_bands)
        return refuse(&arrays, "detail");
    for (Size line = 0; line < n['Y'] * t.n_lines; line++)
        if (!taps_fit(&t.taps[line], t.n_bins))
            return refuse(&arrays, "taps");
    Size rows_left = n['R'];
    for (Size s = 0; s < n['N']; rows_left -= strikes[s++].n_rows)
        if (!is_within(strikes[s].key, n['Y']) || !is_within(strikes[s].n_rows, rows_left + 1)
            || !is_within(strikes[s].touch, n['V'] - (strikes[s].harder != 0)))
            return refuse(&arrays, "strikes");
    for (Size r = 0; r < n['R']; r++)
        if (!is_within(rows[r].place, n['P']) || !(rows[r].knot >= 0)
            || !(rows[r].knot <= (float)(t.n_knots - 1)))
            return refuse(&arrays, "rows");

    float *scratch = PyMem_Calloc(3 * (size_t)t.width, sizeof(float));
    if (!scratch) {
        release(&arrays);
        return PyErr_NoMemory();
    }
    Py_BEGIN_ALLOW_THREADS
    for (Size s = 0; s < n['N']; rows += strikes[s++].n_rows)
        (HAS_AVX2 ? add_strike_avx2 : add_strike)(&t, &strikes[s], rows, phasors + s * t.n_lines,
                                                  sums, scratch);
    Py_END_ALLOW_THREADS
    PyMem_Free(scratch);
    release(&arrays);
    return none();
}

static PyObject *ring_modes(PyObject *Py_UNUSED(module), PyObject *arguments)
{
    enum { MODES, HEARD, LISTENS, KEPT, STATES, SPECTRA, COUNT };
    static const Wanted wanted[COUNT] = {
        {"modes", "M", sizeof(Mode), 0},
        {"heard", "TH", sizeof(Complex), 0},
        {"listens", "TY", sizeof(float), 0},
        {"kept", "TY", sizeof(float), 0},
        {"states", "M", sizeof(Complex), PyBUF_WRITABLE},
        {"spectra", "TB2", sizeof(Complex), PyBUF_WRITABLE},
    };
    Arrays arrays;
    if (!take(arguments, wanted, COUNT, &arrays))
        return NULL;
    const Py_buffer *views = arrays.views;
    const Size *n = arrays.lengths;
    const Mode *modes = views[MODES].buf;
    const Complex *heard = views[HEARD].buf;
    const float *listens = views[LISTENS].buf;
    const float *kept = views[KEPT].buf;
    Bin *spectra = views[SPECTRA].buf;

    for (Size m = 0; m < n['M']; m++)
        if (!is_within(modes[m].key, n['Y']) || !is_within(modes[m].heard_bin, n['H'])
            || !taps_fit(&modes[m].taps, n['B']))
            return refuse(&arrays, "modes");

    Py_BEGIN_ALLOW_THREADS
    for (Size frame = 0; frame < n['T']; frame++)
        ring_frame(modes, n['M'], heard + frame * n['H'], listens + frame * n['Y'],
                   kept + frame * n['Y'], views[STATES].buf, spectra + frame * n['B']);
    Py_END_ALLOW_THREADS
    release(&arrays);
    return none();
}

static PyObject *mix_bands(PyObject *Py_UNUSED(module), PyObject *arguments)
{
    enum { BANDS, SPECTRA, ENDS, NOISES, COUNT };
    static const Wanted wanted[COUNT] = {
        {"bands", "TQS", sizeof(float), 0},
        {"spectra", "NQ", sizeof(float), 0},
        {"ends", "T2C", sizeof(int32_t), 0},
        {"noises", "TCS", sizeof(float), PyBUF_WRITABLE},
    };
    Arrays arrays;
    if (!take(arguments, wanted, COUNT, &arrays))
        return NULL;
    const Py_buffer *views = arrays.views;
    const Size *n = arrays.lengths;
    const float *bands = views[BANDS].buf;
    const float *spectra = views[SPECTRA].buf;
    const int32_t *ends = views[ENDS].buf;
    float *noise = views[NOISES].buf;
    Size n_bands = n['Q'], step = n['S'], n_noises = n['C'];

    if (step > INT32_MAX)
        return refuse(&arrays, "bands");
    for (Size index = 0; index < n['T'] * 2 * n_noises; index++)
        if (!is_within(ends[index], n['N']))
            return refuse(&arrays, "ends");

    Py_BEGIN_ALLOW_THREADS
    for (Size t = 0; t < n['T']; t++, bands += n_bands * step, ends += 2 * n_noises)
        for (Size c = 0; c < n_noises; c++, noise += step)
            (HAS_AVX2 ? mix_step_avx2 : mix_step)(bands, n_bands, step, spectra + ends[c] * n_bands,
                                                  spectra + ends[n_noises + c] * n_bands, noise);
    Py_END_ALLOW_THREADS
    release(&arrays);
    return none();
}

static PyMethodDef functions[] = {
    {"mix_bands", mix_bands, METH_VARARGS, "Mix bands of noise under straight envelopes."},
    {"add_strikes", add_strikes, METH_VARARGS, "Add strikes to spectra and powers of noise."},
    {"ring_modes", ring_modes, METH_VARARGS, "Advance resonators, and add them to spectra."},
    {NULL, NULL, 0, NULL},
};

static struct PyModuleDef definition = {
    .m_base = PyModuleDef_HEAD_INIT, .m_name = "_c_loops", .m_methods = functions,
};

PyMODINIT_FUNC PyInit__c_loops(void)
{
    return PyModuleDef_Init(&definition);
}
