package rig

import (
	"context"
	"os/exec"
	"slices"
	"strings"
	"time"
)

// commandPatience allows for a build with cold caches.
const commandPatience = 10 * time.Minute

// Output runs a program that must succeed, and returns its standard output.
func Output(t T, dir string, variables []string, program string, args ...string) string {
	t.Helper()
	ctx, cancel := context.WithTimeout(context.Background(), commandPatience)
	defer cancel()
	var stdout, stderr Log
	cmd := exec.CommandContext(ctx, program, args...) //nolint:gosec // rigs choose the program
	cmd.Dir, cmd.Stdout, cmd.Stderr, cmd.WaitDelay = dir, &stdout, &stderr, time.Second
	cmd.Env = Inherited(cmd, variables...)
	if err := cmd.Run(); err != nil {
		t.Fatalf("%s %s: %v\n%s%s", program, strings.Join(args, " "), err, &stdout, &stderr)
	}
	return stdout.String()
}

// Inherited returns the command's environment with further variables. It leaves out the
// developer's own settings, which must not point a test at a real fleet.
func Inherited(cmd *exec.Cmd, variables ...string) []string {
	return append(slices.DeleteFunc(cmd.Environ(), func(v string) bool { return strings.HasPrefix(v, "SESSIOND_") }), variables...)
}
