/* A damped pendulum as an FMI 2 co-simulation. It starts level and at rest. */
#include <math.h>
#include <stdlib.h>

enum { TORQUE, ANGLE, SPEED, MASS, RADIUS, COUNT };
enum { OK = 0, ERROR = 3 };

const char *fmi2GetTypesPlatform(void) { return "default"; }
const char *fmi2GetVersion(void) { return "2.0"; }

void *fmi2Instantiate() {
    double *v = calloc(COUNT, sizeof(double));
    v[MASS] = 1.0;
    v[RADIUS] = 0.5;
    return v;
}

void fmi2FreeInstance(void *v) { free(v); }

int fmi2SetReal(double *v, const unsigned *references, size_t count, const double *values) {
    while (count--) v[references[count]] = values[count];
    return OK;
}

int fmi2GetReal(double *v, const unsigned *references, size_t count, double *values) {
    while (count--) values[count] = v[references[count]];
    return OK;
}

int fmi2DoStep(double *v, double time, double step) {
    double load = v[MASS] * 9.81 * v[RADIUS] * cos(v[ANGLE]) + 2.0 * v[SPEED];
    double change = (v[TORQUE] - load) / (v[MASS] * v[RADIUS] * v[RADIUS]) * step;
    v[ANGLE] += (v[SPEED] + change / 2) * step;
    v[SPEED] += change;
    return OK;
}

#define RETURNS(status, name) int fmi2##name() { return status; }
RETURNS(OK, SetupExperiment) RETURNS(OK, EnterInitializationMode) RETURNS(OK, ExitInitializationMode)
RETURNS(OK, Terminate) RETURNS(OK, SetDebugLogging)

/* The standard wants every function to exist, also those that this model has no use for. */
#define UNUSED(name) RETURNS(ERROR, name)
UNUSED(Reset) UNUSED(GetInteger) UNUSED(GetBoolean) UNUSED(GetString) UNUSED(SetInteger) UNUSED(SetBoolean)
UNUSED(SetString) UNUSED(GetFMUstate) UNUSED(SetFMUstate) UNUSED(FreeFMUstate) UNUSED(SerializedFMUstateSize)
UNUSED(SerializeFMUstate) UNUSED(DeSerializeFMUstate) UNUSED(GetDirectionalDerivative) UNUSED(CancelStep)
UNUSED(SetRealInputDerivatives) UNUSED(GetRealOutputDerivatives) UNUSED(GetStatus) UNUSED(GetRealStatus)
UNUSED(GetIntegerStatus) UNUSED(GetBooleanStatus) UNUSED(GetStringStatus)
