/* The kernels as Python functions. Each takes its arrays, and then its numbers. */
#define PY_SSIZE_T_CLEAN
#include <Python.h>

#include "kernels.h"

#define MOST_ARGUMENTS 24

const char BAD_LENGTH[] = "the lengths of its arrays do not fit each other";
const char BAD_NUMBER[] = "one of its numbers is out of range";
const char NO_MEMORY[] = "out of memory";

/* The kinds of array: doubles, complex doubles, floats, integers of 64 and of 32 bits, and bytes. */
static const char LETTERS[] = "dzfqib";
static const struct {
    const char *type, *formats[2]; /* NumPy's name for it, and those of the buffer protocol */
    Index item, unit;              /* the bytes of an element, and of what an `Array` counts */
} KINDS[] = {{"f8", {"d", "d"}, 8, 8}, {"c16", {"Zd", "Zd"}, 16, 8}, {"f4", {"f", "f"}, 4, 4},
             {"i8", {"l", "q"}, 8, 8}, {"i4", {"i", "l"}, 4, 4},     {"u1", {"B", "?"}, 1, 1}};
static PyObject *numpy;

static int view_as(PyObject *object, Index kind, int flags, Py_buffer *view) {
    if (!PyObject_CheckBuffer(object) || PyObject_GetBuffer(object, view, PyBUF_STRIDES | PyBUF_FORMAT | flags))
        return PyErr_Clear(), 0;
    const char *format = view->format ? view->format : "B";
    if (view->itemsize == KINDS[kind].item && (!strcmp(format, KINDS[kind].formats[0]) || !strcmp(format, KINDS[kind].formats[1])) &&
        PyBuffer_IsContiguous(view, 'C') && !(view->len && (uintptr_t)view->buf % (uintptr_t)KINDS[kind].unit))
        return 1;
    return PyBuffer_Release(view), 0;
}

/* A capital letter is an array to write to, which must be of its kind. NumPy converts any other that is not. */
static int open_array(PyObject *object, char letter, Py_buffer *view, Array *array) {
    Index kind = strchr(LETTERS, letter | 0x20) - LETTERS;
    int is_input = letter & 0x20, is_open = view_as(object, kind, is_input ? 0 : PyBUF_WRITABLE, view);
    if (!is_open && is_input) {
        PyObject *converted = PyObject_CallMethod(numpy, "ascontiguousarray", "Os", object, KINDS[kind].type);
        if (converted && !(is_open = view_as(converted, kind, 0, view))) /* it is unaligned */
            Py_SETREF(converted, PyObject_CallMethod(converted, "copy", NULL));
        if (!converted)
            return 0;
        is_open = is_open || view_as(converted, kind, 0, view);
        Py_DECREF(converted); /* the view keeps it */
    }
    if (!is_open)
        return PyErr_Format(PyExc_ValueError, "an array is not a whole, aligned one of the type %s", KINDS[kind].type), 0;
    *array = (Array){view->buf, view->len / KINDS[kind].unit};
    return 1;
}

static PyObject *call(const char *name, Kernel *kernel, const char *kinds, Index wanted, PyObject *const *given, Index count) {
    Py_buffer views[MOST_ARGUMENTS];
    Array arrays[MOST_ARGUMENTS];
    double numbers[MOST_ARGUMENTS];
    Index first = (Index)strlen(kinds), opened = 0;
    if (count != first + wanted)
        return PyErr_Format(PyExc_TypeError, "%s takes %zd arrays and %zd numbers", name, first, wanted);
    for (Index i = 0; i < wanted; i++)
        if ((numbers[i] = PyFloat_AsDouble(given[first + i])) == -1 && PyErr_Occurred())
            return NULL;
    while (opened < first && open_array(given[opened], kinds[opened], views + opened, arrays + opened))
        opened++;
    if (opened == first) {
        PyThreadState *thread = PyEval_SaveThread();
        const char *error = kernel(arrays, numbers);
        PyEval_RestoreThread(thread);
        if (error)
            PyErr_Format(error == NO_MEMORY ? PyExc_MemoryError : PyExc_ValueError, "%s: %s", name, error);
    }
    int has_failed = PyErr_Occurred() != NULL;
    while (opened--)
        PyBuffer_Release(views + opened);
    return has_failed ? NULL : Py_NewRef(Py_None);
}

/* Each kernel, the kinds of its arrays, and how many numbers follow them. */
#define KERNELS(ROW) \
    ROW(aim, "zdbFID", 3) ROW(trace, "fidzdDBQ", 7) ROW(smooth, "dD", 3) ROW(project, "bdZDQQQ", 9) \
    ROW(ground, "qddddDD", 3) ROW(columns, "qdbDDBQ", 1) ROW(patches, "zZZQ", 3) ROW(align, "zzzzD", 3) \
    ROW(weaken, "DdbqbB", 16) ROW(strengthen, "dqzdqD", 7) ROW(merge, "dbdDQ", 2) ROW(wedges, "ddbzB", 7) \
    ROW(boxes, "zqZD", 0) ROW(cluster, "zQ", 1) ROW(distinct, "zdB", 2) ROW(nearest, "zdzdQ", 2) ROW(outline, "zzD", 0) \
    ROW(sweep, "ddddddzzzdD", 6) ROW(probes, "ddzzZQ", 8) ROW(gauge, "ddddD", 0) \
    ROW(means, "dddddDD", 7) ROW(simulate, "dddbDD", 2) ROW(manoeuvres, "ddddD", 2) ROW(brake, "dddD", 4) \
    ROW(envelope, "dddDD", 2) ROW(deviations, "ddddddddD", 3) ROW(tube, "dddddDDDDDD", 7) \
    ROW(interpolate, "ddD", 2) ROW(travel, "ddD", 1) ROW(rates, "dD", 1) ROW(ways, "dZ", 4) ROW(lines, "dzZD", 2)

#define FUNCTION(name, kinds, numbers)                                                         \
    static PyObject *call_##name(PyObject *module, PyObject *const *given, Py_ssize_t count) { \
        (void)module;                                                                          \
        return call(#name, name, kinds, numbers, given, count);                                \
    }
#define METHOD(name, kinds, numbers) {#name, (PyCFunction)(void (*)(void))call_##name, METH_FASTCALL, NULL},

KERNELS(FUNCTION)
static PyMethodDef methods[] = {KERNELS(METHOD){NULL, NULL, 0, NULL}};
static PyModuleDef definition = {PyModuleDef_HEAD_INIT, .m_name = "_loops", .m_size = -1, .m_methods = methods};

PyMODINIT_FUNC PyInit__loops(void) { return (numpy = PyImport_ImportModule("numpy")) ? PyModule_Create(&definition) : NULL; }
