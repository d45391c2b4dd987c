/* One implicit step, shift·S(x) + history + R(x) = 0, by PETSc's SNES.
 *
 * Convergence is judged by the weighted size of the update, since the rows' residuals have no common scale. After a
 * solve, `stored` is the solution's storage, and `leaks` is what the unfinished iteration has left it too much of each
 * conserved sum. What the model's own rates gain or lose is no part of that.
 */

static const double ACCURACY = 0.05;  /* of the time stepper's tolerance */
static const double FAR = 100;        /* tolerances: so long an update outdates the Jacobian and the weights */
static const double LEAK = 1e-8;      /* the most of a conserved sum that an unfinished iteration may leave over */
static const double ROUNDING = 1e-10; /* of that sum in one step. Rates that cancel worse are a leak in the model. */
static const double REACH = 3;        /* strides: the most that a guess may move, and that count as one tolerance */
enum { AUDIT = 8 };                   /* solves, from one look for such a leak to the next */

/* Trust no single iteration until two have been seen again. */
void newton_forget(Newton *n) { n->curvature = 1, n->unaudited = 0; }

static void conserved_sums(Newton *n, const double *values, double *sums) {
    for (int k = 0; k < n->sums; k++) sums[k] = dot(n->conserved + (size_t)k * n->size, values, n->size);
    total(n, sums, n->sums);
}

static bool is_tight(const Newton *n) {
    for (int k = 0; k < n->sums; k++)
        if (!(fabs(n->leaks[k]) < LEAK)) return false;
    return true;
}

/* If so, the last update says nothing of the error, and the Jacobian is of no further use. */
static bool passed_a_kink(Newton *n) {
    const Problem *p = n->problem;
    if (!p->branch.function || n->last < 1e-4 * ACCURACY) return false;
    double changes = 0;
    ask(n, p->branch, n->new_branch);
    for (int i = 0; i < p->branches; i++) changes += n->new_branch[i] != n->branch[i];
    total(n, &changes, 1);
    n->stale |= changes > 0;
    return changes > 0;
}

/* What is left after the last update, from how fast the updates shrink. */
static double remaining_error(const Newton *n) {
    /* A first update that is long only because of a linear unknown would promise too much. */
    const double rate =
        n->updates > 1 ? larger(n->last / (n->earlier + 1e-300), 0.01) : larger(n->curvature * n->last, 0.002);
    /* Rounding can keep the updates from shrinking. Within the tolerance, that is as good as it gets. */
    return n->last * smaller(2 * rate, n->updates < 5 ? 1 : 2 * ACCURACY);
}

/* Check that the rates cancel in the conserved sums of the whole residual. */
static void audit(Newton *n, const double *residual) {
    const double before = n->unbalanced;
    double left[MAX_SUMS];
    conserved_sums(n, residual, left);
    n->unbalanced = 0;
    for (int k = 0; k < n->sums; k++) {
        left[k] /= *n->problem->shift;
        n->unbalanced = larger(fabs(left[k] - n->leaks[k]), n->unbalanced);
    }
    /* Rates that meet in an algebraic equation cancel only as that is solved. A leak outlasts an iteration. */
    const bool cancel = n->unbalanced < larger(ROUNDING, before / 2);
    n->unaudited = cancel ? AUDIT : 0;
    if (!cancel && !before) return;
    if (!cancel) copy(n->leaks, left, n->sums);
    n->done = is_tight(n);
}

static int on_residual(Handle snes, Handle x, Handle f, void *context) {
    Newton *n = context;
    const Problem *p = n->problem;
    read_vector(n, x, n->state);
    ask(n, p->load, n->state);
    const bool close = n->updates && !passed_a_kink(n) && remaining_error(n) < ACCURACY;
    if (close) {
        /* The last iterate needs no residual, only its storage, as long as the rates cancel in the conserved sums. */
        const double span = 1 / *p->shift;
        ask(n, p->storage, n->stored);
        for (int i = 0; i < n->size; i++) n->work[i] = n->stored[i] + n->history[i] * span;
        conserved_sums(n, n->work, n->leaks);
        n->done = --n->unaudited > 0 && is_tight(n);
    }
    if (!n->done) {
        ask(n, p->residual, n->work);
        for (int i = 0; i < n->size; i++) n->work[i] += n->history[i];
        write_vector(n, f, n->work);
        if (close) audit(n, n->work);
    }
    return n->error;
}

/* An untouched matrix keeps its factors. */
static int on_jacobian(Handle snes, Handle x, Handle matrix, Handle preconditioner, void *context) {
    Newton *n = context;
    const Problem *p = n->problem;
    if (!n->stale) return 0;
    if (!n->updates || n->last > FAR) weigh(n, n->state);
    ask(n, p->jacobian, n->work);
    if (p->branch.function) ask(n, p->branch, n->branch);
    return n->error;
}

/* Take the logarithm of long updates, which Newton's method makes when it climbs an exponential. */
static void shorten(const Newton *n, double *update) {
    for (int i = 0; i < n->size; i++) {
        const double z = update[i] * n->inverse_strides[i], zz = z * z;
        if (zz < 1e-4) /* The series of asinh is then exact to rounding, and far quicker. */
            update[i] *= 1 - zz * (1. / 6 - zz * (3. / 40 - zz * (15. / 336)));
        else
            update[i] = n->strides[i] * asinh(z);
    }
}

static int on_update(Handle search, Handle x, Handle y, PetscBool *changed, void *context) {
    Newton *n = context;
    double *update = NULL, squares[n->blocks];
    if (TRY(n, petsc.VecGetArray(y, &update))) return n->error;
    /* An exponent has to converge even where its value is too small to count as an error. */
    for (int i = 0; i < n->size; i++) n->work[i] = update[i] * (n->weights[i] + REACH * n->inverse_strides[i]);
    mean_squares(n, n->work, squares);
    total(n, squares, n->blocks);
    n->earlier = n->last, n->last = norm(n, squares), n->updates++;
    if (!n->stale && n->last > larger(n->earlier, 1))
        clear(update, n->size); /* The iterate has passed a kink, of which the old Jacobian knows nothing. */
    else
        shorten(n, update);
    n->stale = n->last > (n->updates == 1 ? FAR : 0.1 * n->earlier);
    if (n->updates == 1) n->curvature *= 1.5; /* The estimate ages, so that it is measured again every few steps. */
    if (n->updates == 2) n->curvature = larger(n->last / (n->earlier * n->earlier + 1e-300), 1e-5);
    *changed = 1;
    return TRY(n, petsc.VecRestoreArray(y, &update));
}

static int on_iteration(Handle snes, PetscInt count, double x, double y, double f, int *reason, void *context) {
    const Newton *n = context;
    *reason = n->done ? n->converged : count < n->limit ? 0 : n->diverged;
    return 0;
}

void newton_attach(Newton *n, Handle residual, Handle matrix) {
    Handle search = NULL;
    TRY(n, petsc.SNESSetFunction(n->snes, residual, on_residual, n));
    TRY(n, petsc.SNESSetJacobian(n->snes, matrix, matrix, on_jacobian, n));
    TRY(n, petsc.SNESSetConvergenceTest(n->snes, on_iteration, n, NULL));
    TRY(n, petsc.SNESGetLineSearch(n->snes, &search));
    TRY(n, petsc.SNESLineSearchSetPreCheck(search, on_update, n));
}

/* Whether `limit` iterations find the solution. It is then in `state`, and loaded. */
int newton_solve(Newton *n, double shift, int limit) {
    PetscInt linear = 0;
    *n->problem->shift = shift;
    n->limit = limit, n->updates = 0, n->stale = true, n->done = false, n->unbalanced = 0;
    write_vector(n, n->x, n->state);
    /* Each solve would look for a dozen options such as -snes_view, which is a tenth of a small problem's time. */
    const bool silent = n->silent && petsc.PetscOptionsPushCreateViewerOff && !petsc.PetscOptionsPushCreateViewerOff(1);
    TRY(n, petsc.SNESSolve(n->snes, NULL, n->x));
    if (silent) petsc.PetscOptionsPopCreateViewerOff();
    TRY(n, petsc.SNESGetLinearSolveIterations(n->snes, &linear));
    n->iterations += n->updates, n->linear_iterations += linear;
    if (!n->done) newton_forget(n);
    return n->done && !n->error;
}
