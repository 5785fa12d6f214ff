use super::*;

#[test]
fn shapes_have_their_routers_and_links() {
    let tree = |redundancy| Shape::Tree { levels: 6, children: 2, redundancy };
    for (shape, routers, links) in [
        (Shape::line(4), 4, 3),
        (tree(0.0), 63, 62),
        (tree(1.0), 63, 122),
        (Shape::Grid { rows: 10, columns: 10, wrap: false }, 100, 180),
        (Shape::Grid { rows: 3, columns: 4, wrap: true }, 12, 24),
        (Shape::FatTree { pods: 4 }, 20, 32),
    ] {
        let graph = shape.build().draw(1);
        assert_eq!((shape.routers(), graph.len(), graph.links().len()), (routers, routers, links), "{shape:?}");
        assert_eq!(graph.parts().len(), 1);
    }
}

#[test]
fn a_redundant_link_goes_to_the_parents_sibling() {
    let graph = Shape::Tree { levels: 4, children: 2, redundancy: 1.0 }.build().draw(1);
    let names: Vec<_> = graph.neighbours(graph.find("15").unwrap()).iter().map(|n| graph.name(n.router)).collect();
    assert_eq!(names, ["7", "6"]);
}

#[test]
fn betweenness_shares_equal_paths() {
    assert_eq!(Shape::line(4).build().graph.betweenness(), [0.0, 2.0, 2.0, 0.0]);
    assert_eq!(Shape::Grid { rows: 2, columns: 2, wrap: false }.build().graph.betweenness(), [0.5; 4]);
}
