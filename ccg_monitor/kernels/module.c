/* The kernels as Python functions. Each takes its arrays, and then its numbers. */
#define PY_SSIZE_T_CLEAN
#include <Python.h>

#include "kernels.h"

#define MOST_ARGUMENTS 24

const char BAD_LENGTH[] = "the lengths of its arrays do not fit each other";
const char BAD_NUMBER[] = "one of its numbers is out of range";
const char NO_MEMORY[] = "out of memory";

/* Take an argument as an array of the kind d (doubles, real or complex), q (64-bit integers) or b (bytes). A capital
 * letter is an array to write to. */
static int open_array(PyObject *object, char letter, Py_buffer *view, Array *array) {
    char kind = (char)(letter | 0x20);
    if (PyObject_GetBuffer(object, view, PyBUF_C_CONTIGUOUS | PyBUF_FORMAT | (kind == letter ? 0 : PyBUF_WRITABLE)))
        return 0;
    const char *format = view->format ? view->format : "B";
    Index size = kind == 'b' ? 1 : 8;
    int fits = kind == 'd' ? !strcmp(format, "d") || !strcmp(format, "Zd")
                           : view->itemsize == size && format[0] && !format[1] && strchr(kind == 'b' ? "B?" : "lq", *format);
    if (!fits || (view->len && (uintptr_t)view->buf % (uintptr_t)size)) {
        PyErr_Format(PyExc_ValueError, "an array of the format '%s' is unaligned, or not of the kind '%c'", format, kind);
        PyBuffer_Release(view);
        return 0;
    }
    *array = (Array){view->buf, view->len / size};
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
    while (opened--)
        PyBuffer_Release(views + opened);
    return PyErr_Occurred() ? NULL : Py_NewRef(Py_None);
}

/* Each kernel, the kinds of its arrays, and how many numbers follow them. */
#define KERNELS(ROW) \
    ROW(aim, "ddbDQ", 3) ROW(brake, "dddD", 4) ROW(align, "ddddDDD", 2) ROW(cluster, "dQ", 1) ROW(columns, "qdbDDBQ", 1) \
    ROW(deviations, "ddddddD", 1) ROW(distinct, "ddB", 2) ROW(ground, "qddddDD", 3) ROW(manoeuvres, "ddddD", 2) \
    ROW(means, "dddddDD", 7) ROW(nearest, "ddddQ", 2) ROW(outline, "ddD", 0) ROW(patches, "dDDQ", 3) \
    ROW(project, "bdDQ", 9) ROW(simulate, "dddbDD", 2) ROW(smooth, "dD", 3) ROW(sweep, "ddddddddddD", 6) \
    ROW(trace, "dqddDBQ", 7) ROW(tube, "dddddDDDDDD", 7) ROW(weaken, "DdbqbB", 16) ROW(wedges, "ddbdB", 7) \
    ROW(interpolate, "ddD", 2) ROW(travel, "ddD", 1) ROW(rates, "dD", 1) ROW(ways, "dD", 4)

#define FUNCTION(name, kinds, numbers)                                                         \
    static PyObject *call_##name(PyObject *module, PyObject *const *given, Py_ssize_t count) { \
        (void)module;                                                                          \
        return call(#name, name, kinds, numbers, given, count);                                \
    }
#define METHOD(name, kinds, numbers) {#name, (PyCFunction)(void (*)(void))call_##name, METH_FASTCALL, NULL},

KERNELS(FUNCTION)
static PyMethodDef methods[] = {KERNELS(METHOD){NULL, NULL, 0, NULL}};
static PyModuleDef definition = {PyModuleDef_HEAD_INIT, .m_name = "_loops", .m_size = -1, .m_methods = methods};

PyMODINIT_FUNC PyInit__loops(void) { return PyModule_Create(&definition); }
