/* The few functions of PETSc that the solver calls.
 *
 * A wheel has PETSc's library but not its headers. So native.py looks each function up by its name here, and defines
 * PetscInt and PetscBool as that build has them.
 */

typedef void *Handle;

typedef struct {
    int (*VecGetArray)(Handle, double **);
    int (*VecRestoreArray)(Handle, double **);
    int (*VecGetArrayRead)(Handle, const double **);
    int (*VecRestoreArrayRead)(Handle, const double **);
    int (*MatMult)(Handle, Handle, Handle);
    int (*MatGetDiagonal)(Handle, Handle);
    int (*PCFactorGetMatrix)(Handle, Handle *);
    int (*KSPGetPC)(Handle, Handle *);
    int (*KSPSolve)(Handle, Handle, Handle);
    int (*KSPGetConvergedReason)(Handle, int *);
    int (*KSPGetTolerances)(Handle, double *, double *, double *, PetscInt *);
    int (*KSPSetTolerances)(Handle, double, double, double, PetscInt);
    int (*KSPSetInitialGuessNonzero)(Handle, PetscBool);
    int (*SNESSetFunction)(Handle, Handle, int (*)(Handle, Handle, Handle, void *), void *);
    int (*SNESSetJacobian)(Handle, Handle, Handle, int (*)(Handle, Handle, Handle, Handle, void *), void *);
    int (*SNESSetConvergenceTest)(Handle, int (*)(Handle, PetscInt, double, double, double, int *, void *), void *,
                                  void *);
    int (*SNESGetLineSearch)(Handle, Handle *);
    int (*SNESLineSearchSetPreCheck)(Handle, int (*)(Handle, Handle, Handle, PetscBool *, void *), void *);
    int (*SNESSolve)(Handle, Handle, Handle);
    int (*SNESGetLinearSolveIterations)(Handle, PetscInt *);
    /* Null before PETSc 3.22. */
    int (*PetscOptionsPushCreateViewerOff)(PetscBool);
    int (*PetscOptionsPopCreateViewerOff)(void);
} Petsc;

extern Petsc petsc;
