package node

import (
	"maps"
	"slices"
)

// Routes returns every route, as "METHOD pattern".
func Routes() []string {
	n := new(Node)
	n.metrics = newMetrics(n)
	routes := []string{"GET " + validatePath, "GET " + authPath}
	for _, r := range n.routeTable() {
		routes = append(routes, r.method+" "+r.pattern)
	}
	return routes
}

// ErrorCodes returns every code that a reply can have.
func ErrorCodes() []string { return slices.Collect(maps.Keys(statusOf)) }
