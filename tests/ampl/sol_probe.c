/* The AMPL Solver Library's reader and writer of .sol files.

   sol_probe STUB reads STUB.nl and STUB.sol. It prints the result code, the duals, the variables and the
   message, each part after the one before on a new line. It then writes the same answer to copy.sol. */
#include "asl.h"

static void print_all(const real *values, int count) {
    for (int i = 0; values && i < count; i++) printf("%.17g ", values[i]);
    printf("\n");
}

int main(int argc, char **argv) {
    ASL *asl = ASL_alloc(ASL_read_fg);
    real *x, *y;
    if (argc != 2) return 2;
    fg_read(jac0dim(argv[1], (fint)strlen(argv[1])), ASL_allow_missing_funcs);
    fint options = ampl_options[0];
    char *message = read_soln(&x, &y);
    if (!message) return 1;
    printf("%d\n", solve_result_num);
    print_all(y, n_con);
    print_all(x, n_var);
    printf("%s", message);

    /* The reader has ended the message with a new line, and counted vbtol among the options. */
    message[strlen(message) - 1] = 0;
    ampl_options[0] = options;
    amplflag = 1;
    return write_solf_ASL(asl, message, x, y, 0, "copy.sol");
}
