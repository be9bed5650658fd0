package rig

import (
	"context"
	"os/exec"
	"path/filepath"
	"sync"
)

// The commits that the product must stay compatible with. Add one whenever the stored format changes.
var (
	Format1  = &Release{Commit: "dca9f8da923e181ab21901396b311b28bf37fa82"}
	Format2  = &Release{Commit: "1a3f8069a4ebf5d69cf99e53a9344704516deea7"}
	Releases = []*Release{Format1, Format2}
)

// Release is a released commit, which is read from git history.
type Release struct {
	Commit string

	build  sync.Once
	binary string
}

// Name is the short form of the commit. A released node gives it as its version.
func (r *Release) Name() string { return r.Commit[:7] }

// File returns one file as it was released, such as "deploy/redis.acl".
func (r *Release) File(t T, path string) string {
	t.Helper()
	return r.git(t, "show", r.Commit+":"+path)
}

// Tree returns a new directory with the released files, which the caller may change.
func (r *Release) Tree(t T) string {
	t.Helper()
	archive, dir := filepath.Join(t.TempDir(), "release.tar"), t.TempDir()
	r.git(t, "archive", "--output", archive, r.Commit)
	Output(t, dir, nil, "tar", "-xf", archive)
	return dir
}

// Binary builds the released sessiond with the race detector, once. Shared owns
// it, so the package's TestMain must be Main.
func (r *Release) Binary() string {
	r.build.Do(func() {
		tree := r.Tree(&Shared)
		r.binary = filepath.Join(tree, "bin", "sessiond")
		Output(&Shared, tree, nil, "go", "build", "-race", "-buildvcs=false", "-ldflags", "-X main.version="+r.Name(), "-o", r.binary, "./cmd/sessiond")
	})
	return r.binary
}

func (r *Release) git(t T, args ...string) string {
	t.Helper()
	git := Find(t, "git", "git")
	probe := exec.CommandContext(context.Background(), git, "-C", Root(t), "cat-file", "-e", r.Commit+"^{commit}") //nolint:gosec // rigs choose the commit
	if said, err := probe.CombinedOutput(); err != nil {
		t.Fatalf("the released commit %s is not in this checkout; use a full clone, or run: git fetch --unshallow\n%s", r.Name(), said)
	}
	return Output(t, Root(t), nil, git, args...)
}
