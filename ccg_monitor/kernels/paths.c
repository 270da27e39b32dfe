/* Paths: states between measurements, poses from velocities and back, where poses lead, and lines through sightings. */
#include "kernels.h"

const char *interpolate(const Array *arrays, const double *numbers) {
    const double *known = arrays[0].data, *wanted = arrays[1].data;
    double *found = arrays[2].data;
    if (!(numbers[0] >= 1 && numbers[0] <= numbers[1] && numbers[1] <= (double)arrays[0].count))
        return BAD_NUMBER;
    Index count = (Index)numbers[0], room = (Index)numbers[1], width = arrays[0].count / room - 1;
    if (arrays[2].count != arrays[1].count * width)
        return BAD_LENGTH;
    for (Index k = 0; k < arrays[1].count; k++) {
        Index low = 0, high = count;
        while (high - low > 1)
            *(known[(low + high) / 2] <= wanted[k] ? &low : &high) = (low + high) / 2;
        const double *value = known + room + low;
        for (Index i = 0; i < width; i++, value += i < width ? room : 0)
            found[k * width + i] = isnan(wanted[k]) ? wanted[k] : high == count || wanted[k] <= known[low] ? *value
                : *value + (value[1] - *value) / (known[high] - known[low]) * (wanted[k] - known[low]);
    }
    return NULL;
}

const char *travel(const Array *arrays, const double *numbers) {
    const double *v = arrays[1].data, dt = numbers[0];
    double *pose = arrays[2].data;
    if (arrays[0].count != 3 || arrays[1].count % 3 || arrays[2].count != arrays[1].count + 3)
        return BAD_LENGTH;
    memcpy(pose, arrays[0].data, 3 * sizeof(double));
    for (Index k = 0; k < arrays[1].count; k += 3, pose += 3, v += 3) {
        Point move = dt * times(place_of(v), heading(pose[2] + dt * v[2] / 2));
        pose[3] = pose[0] + creal(move), pose[4] = pose[1] + cimag(move), pose[5] = pose[2] + dt * v[2];
    }
    return NULL;
}

const char *rates(const Array *arrays, const double *numbers) {
    const double *pose = arrays[0].data, dt = numbers[0];
    double *v = arrays[1].data;
    if (arrays[1].count % 3 || arrays[1].count != (arrays[0].count ? arrays[0].count - 3 : 0))
        return BAD_LENGTH;
    for (Index k = 0; k < arrays[1].count; k += 3, pose += 3, v += 3) {
        Point move = times(place_of(pose + 3) - place_of(pose), heading(-(pose[2] + pose[5]) / 2));
        v[0] = creal(move) / dt, v[1] = cimag(move) / dt, v[2] = (pose[5] - pose[2]) / dt;
    }
    return NULL;
}

const char *ways(const Array *arrays, const double *numbers) {
    const double *poses = arrays[0].data, slip = numbers[2];
    Point *found = arrays[1].data, pivot = place_of(numbers);
    Index count = arrays[1].count / 2, size = count ? arrays[0].count / count : 0;
    if (size % 3 || arrays[0].count != count * size || (count && !size))
        return BAD_LENGTH;
    for (Index n = 0; n < count; n++, poses += size) {
        Point start = place_of(poses) + times(pivot, heading(poses[2])), way = 0;
        double greatest = 0;
        for (const double *pose = poses + 3; pose < poses + size; pose += 3) {
            Point shift = place_of(pose) - start + (pivot != 0 ? times(pivot, heading(pose[2])) : 0);
            double excess = length(shift) - slip * fabs(pose[2] - poses[2]);
            way = excess > greatest && greatest < slip ? shift : way, greatest = most(greatest, excess);
        }
        found[n] = greatest > numbers[3] ? unit(way) : 0;
    }
    return NULL;
}

const char *lines(const Array *arrays, const double *numbers) {
    Point *fitted = arrays[2].data;
    double *errors = arrays[3].data;
    Index count = arrays[3].count / 3, size = count ? arrays[0].count / count : 0;
    if (arrays[0].count != count * size || (count && !size) || arrays[1].count != 2 * count * size || arrays[2].count != 4 * count)
        return BAD_LENGTH;
    for (Index row = 0; row < count; row++) {
        const double *when = (const double *)arrays[0].data + row * size;
        const Point *where = (const Point *)arrays[1].data + row * size;
        double n = 0, t = 0, tt = 0, zz = 0;
        Point z = 0, tz = 0;
        for (Index i = 0; i < size; i++) {
            double age = when[i] - when[size - 1];
            Point offset = where[i] - where[size - 1];
            if (age >= -numbers[0] || (i >= size - 3 && age > -INFINITY))
                n++, t += age, tt += age * age, z += offset, tz += age * offset, zz += dot(offset, offset);
        }
        t /= n, z /= n, tt -= n * t * t, tz -= n * t * z, zz -= n * dot(z, z);
        Point velocity = tz / (tt + numbers[1]);
        fitted[row] = where[size - 1] + z - velocity * t, fitted[count + row] = velocity;
        errors[row] = sqrt(most(zz - 2 * dot(velocity, tz) + dot(velocity, velocity) * tt, 0) / (2 * most(n - 2, 1)));
        errors[count + row] = sqrt(1 / n + t * t / (tt + numbers[1])), errors[2 * count + row] = 1 / sqrt(tt + numbers[1]);
    }
    return NULL;
}
